"""Reforms, comparisons between economies, and the best policy."""
