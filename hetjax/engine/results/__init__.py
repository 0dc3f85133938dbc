"""Steady states and paths as users get them."""
