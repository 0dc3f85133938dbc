"""Wealth statistics from surveys and published tables, whose way in is `data_moments`."""
