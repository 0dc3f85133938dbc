"""Paths after news about parameters, under perfect or myopic foresight."""
