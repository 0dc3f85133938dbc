"""Figures from results. matplotlib is imported on use."""
