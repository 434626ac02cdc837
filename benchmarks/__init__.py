"""Benchmarks. Run one from the checkout's root with ``python -m benchmarks.NAME``."""
