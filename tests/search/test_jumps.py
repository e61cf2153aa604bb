import numpy as np
from scipy.special import softmax

import dagw_jax as dw
from dagw_jax.search.constraints import Constraints
from dagw_jax.search.jumps import Modes, jumps_between, make_jumps
from dagw_jax.search.problem import Problem, Scatter
from dagw_jax.search.target import Target
from tests import oracles

SIZE = 6
PRIOR = dw.Prior(1.0, 1.5, 4.0, 0.4)
X = oracles.correlated_data(np.random.default_rng(2), 8, SIZE)
PROBLEM = Problem(Scatter(X, 8, 8), Constraints.only_limit(SIZE, 4))


def padded(sets):
    return np.array([[*parents, *[SIZE] * (SIZE - len(parents))] for parents in sets])


def jumps_of_last_node(sets, scores):
    parents = np.full((len(sets), SIZE, SIZE), SIZE)
    parents[:, -1] = padded(sets)
    return jumps_between(Modes(parents, np.outer(scores, np.ones(SIZE))), PROBLEM.padding)


def test_sets_that_are_one_step_apart_or_far_behind_give_no_jump():
    assert not jumps_of_last_node([(0, 1), (0, 2), (0,), (3, 4)], [0, 0, 0, -20])
    ((one, other),) = jumps_of_last_node([(0, 1, 2), (0, 3, 4)], [0, -1])
    assert (one[-1].tolist(), other[-1].tolist()) == ([1, 2], [3, 4])


def test_jumps_leave_the_posterior_as_it_is():
    sets = [parents for parents in oracles.subsets(range(SIZE - 1)) if len(parents) <= 4]
    score, shift = oracles.node_scorer(X, PRIOR, "zero"), 0.7
    exact = softmax([score(SIZE - 1, s) + (np.log(0.4 / 0.6) + shift) * len(s) for s in sets])
    rng, count = np.random.default_rng(0), 50_000
    before = padded(sets)[rng.choice(len(sets), count, p=exact)]
    jumps = jumps_of_last_node([(0, 1), (2, 3, 4), ()], [0, -1, -2])
    target = Target(PROBLEM, PRIOR, PRIOR.edge_probability)
    after = make_jumps(jumps, target, np.full(count, SIZE - 1), before, np.full(count, shift), rng)
    after = PROBLEM.padding.widen(after, SIZE)
    assert len(jumps) == 3 and np.any(after != before, axis=1).mean() > 0.1
    oracles.assert_frequencies_match(np.all(after[:, None] == padded(sets), axis=2), exact)
