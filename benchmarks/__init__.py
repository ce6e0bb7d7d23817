"""Benchmarks. Each module runs by `python -m benchmarks.NAME`; `python -m benchmarks` runs them all in turn."""
