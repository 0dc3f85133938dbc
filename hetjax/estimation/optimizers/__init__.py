"""The optimisers behind estimates and searches for the best policy."""
