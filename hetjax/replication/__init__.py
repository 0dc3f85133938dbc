"""Each paper's published figures, and the runs that we set beside them."""
