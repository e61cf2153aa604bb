"""Directed acyclic graphs, their properties and their comparison."""

from dagw_jax.graphs.equivalence import cpdag
from dagw_jax.graphs.properties import (
    ancestors,
    d_separated,
    descendants,
    homogeneous_orientation,
    immoralities,
    is_homogeneous,
    is_perfect,
    is_transitive,
    moral_graph,
    perfect_orientation,
    skeleton,
)

__all__ = [
    "ancestors",
    "cpdag",
    "d_separated",
    "descendants",
    "homogeneous_orientation",
    "immoralities",
    "is_homogeneous",
    "is_perfect",
    "is_transitive",
    "moral_graph",
    "perfect_orientation",
    "skeleton",
]
