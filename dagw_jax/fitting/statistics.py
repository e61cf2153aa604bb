"""Pickles of the first release look for `Statistics` in this module."""

from dagw_jax.preparing.statistics import Statistics

__all__ = ["Statistics"]
