"""Sequence-space Jacobians around a steady state."""
