"""The smoke test of a real cluster, which `scripts/cluster-smoke` runs."""
