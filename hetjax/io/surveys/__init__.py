"""Wealth statistics from surveys and published tables. The entry point is `data_moments`."""
