"""The tables of the `kolmogorov` model, laid out as in Blanchet's replication files."""
