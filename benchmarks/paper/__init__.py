"""The paper's experiments, rerun. `python -m benchmarks.paper [--quick]`."""
