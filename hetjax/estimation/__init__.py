"""Estimation, inference, sensitivity and sweeps, for any model."""
