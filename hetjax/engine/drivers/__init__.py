"""Derivatives, paths, Jacobians and welfare, for any model with a backward and a forward step."""
