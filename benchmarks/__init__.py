"""Benchmarks that are not in the wheel. `scripts/benchmark NAME` runs one, for docs/performance.md."""
