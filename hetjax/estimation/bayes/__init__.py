"""Bayesian estimation: priors, the posterior, its peaks, and sampling from it."""
