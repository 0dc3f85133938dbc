"""Aggregate shocks, and the second moments and likelihoods that follow from them."""
