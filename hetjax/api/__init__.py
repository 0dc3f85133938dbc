"""The `hj.` functions that take files as well as values, and so sit above `io`."""
