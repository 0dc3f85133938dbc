"""Minimum-distance estimation: targets, weights, the search, and inference."""
