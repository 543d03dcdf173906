"""Benchmarks. Run one with `python -m bench.NAME`; each prints Markdown tables."""
