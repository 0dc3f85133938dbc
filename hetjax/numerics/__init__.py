"""Numerical routines with no economics in them."""
