"""The built-in models, a file or a folder each. They do not import one another."""
