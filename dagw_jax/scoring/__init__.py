"""Scores across graphs, and the kernels that compute them."""
