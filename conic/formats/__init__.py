"""Readers of problem files. Use them through `conic.read`."""
