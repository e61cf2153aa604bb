"""The streams of random numbers that one seed gives.

Two stages of a fit that drew from the same stream would not be independent. So each stage has a
name here, and no other module makes a generator from a seed.
"""

import enum
from typing import Any

import numpy as np


@enum.unique
class Stream(enum.IntEnum):
    """What a generator is for. Changing a number changes what a seed gives."""

    MAIN = 0  # the chains along a given order, and any function that needs only one stream
    BEST_GRAPH = 1
    SHOTGUN = 2
    ANNEALING = 3
    EXACT_DRAWS = 4
    REPAIRS = 5
    CHAINS_OVER_ORDERS = 6
    RIVAL_ANNEALING = 7
    CHOICE_OF_TABLES = 8
    SERIES = 9  # the first draws of a series' missing cells


def generator(seed: Any, stream: Stream = Stream.MAIN) -> np.random.Generator:
    """A generator independent of the other streams of `seed`, which is one or more integers."""
    return np.random.default_rng(seed if stream is Stream.MAIN else [seed, stream.value])
