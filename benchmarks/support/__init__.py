"""Workloads, processes and a real broker, for the benchmarks to share."""
