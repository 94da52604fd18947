"""Every benchmark. `scripts/benchmark NAME` runs one, and docs/performance.md has what they gave."""
