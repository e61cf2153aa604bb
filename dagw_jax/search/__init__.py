"""Searches over graphs, one method a file."""
