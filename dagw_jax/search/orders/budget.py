"""How many moves of a block the searches over orders make. As ever, work is not counted in time."""

import math
from typing import NamedTuple

from dagw_jax.sampling.orders.blocks import MEMBERS
from dagw_jax.search.problem import Problem

# Of all chains. Beyond 100 variables a step costs more, so their number grows more slowly.
_STEPS_AT_100, _GROWTH = 52_000, 0.85
_FEWEST_STEPS, _MOST_STEPS = 5000, 240_000
_CHAINS = 8  # fewer would too often agree on a direction by chance
_SEARCHES = 2
_ANNEALING_SHARE, _SETTLING_SHARE = 0.35, 0.1
_ATTEMPT_STEPS_PER_NODE = 30, 120  # of a search for the best graph, at first and if that fails
_FEWEST_STEPS_PER_NODE = 3  # of an annealing, at any effort
_FEWEST_DRAWS, _MOST_DRAWS = 16, 128  # of a chain
_LEAST_THINNING = 8  # steps; each draw has the fixed cost of about four


class Budget(NamedTuple):
    """The steps of each chain."""

    chains: int
    annealing: float
    settling: float = 0.0
    draws: int = 0
    thinning: int = 0

    @property
    def sampling(self) -> int:
        """In the first pass."""
        return self.draws * self.thinning


def _usual_steps(problem: Problem) -> float:
    hundreds = len(problem.children) / 100
    steps = _STEPS_AT_100 * min(hundreds, hundreds**_GROWTH)
    return min(max(steps, _FEWEST_STEPS), _MOST_STEPS)


def _annealing(problem: Problem, steps: float) -> float:
    return max(steps, _FEWEST_STEPS_PER_NODE * len(problem.children))


def for_best_graph(problem: Problem) -> list[Budget]:
    """Attempts of "map", and at an order that another method is to take as given."""
    size, most = len(problem.children), _usual_steps(problem) / _SEARCHES
    lengths = sorted({min(per_node * size, most) for per_node in _ATTEMPT_STEPS_PER_NODE})
    return [Budget(_SEARCHES, _annealing(problem, steps * problem.run.effort)) for steps in lengths]


def for_sampling(problem: Problem) -> Budget:
    """For "average"."""
    steps = _usual_steps(problem) * problem.run.effort / _CHAINS
    sampling = steps * (1 - _ANNEALING_SHARE - _SETTLING_SHARE)
    draws = _MOST_DRAWS
    sweep = len(problem.children) / MEMBERS  # steps in which a node moves about once
    while draws > _FEWEST_DRAWS and sampling / draws < max(sweep, _LEAST_THINNING):
        draws //= 2
    return Budget(
        chains=_CHAINS,
        annealing=_annealing(problem, steps * _ANNEALING_SHARE),
        settling=steps * _SETTLING_SHARE,
        draws=draws,
        thinning=math.ceil(sampling / draws),
    )
