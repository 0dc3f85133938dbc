"""Wealth statistics from surveys and published tables. The way in is `hetjax.io.data_moments`."""
