"""The topics of `benchmark.py`."""
