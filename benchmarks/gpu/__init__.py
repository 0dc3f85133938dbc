"""The GPU benchmark: `python -m benchmarks gpu`. Its jobs and their targets are in `table.py`."""
