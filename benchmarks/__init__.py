"""Benchmarks and validation; not part of the installed package."""
