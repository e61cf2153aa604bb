import itertools

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.special import betaln, logit, logsumexp

import dagw_jax as dw
from dagw_jax.scoring import evidence
from dagw_jax.scoring.subsets import Subsets
from tests import oracles

RNG = np.random.default_rng(2)
X = oracles.correlated_data(RNG, 20, 9)
CHANCES = oracles.random_chances(RNG, 9)
SCALE = oracles.random_scale(RNG, 9)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """So that the sums run over many chunks, the last of each size partly filled."""
    monkeypatch.setattr(evidence, "_CHUNK_CELLS", 1)


def test_every_subset_is_generated_once():
    subsets = Subsets(items=7, largest=3)
    numbers = np.arange(subsets.chunk_count(4))
    _, members, real = jax.jit(jax.vmap(lambda number: subsets.chunk(number, 4, 9)))(numbers)
    found = [tuple(row[row < 9].tolist()) for row in np.asarray(members)[np.asarray(real)]]
    assert sorted(found) == sorted(s for s in oracles.subsets(range(7)) if len(s) <= 3)


@pytest.mark.parametrize(
    ("prior", "mean", "max_parents"),
    [
        pytest.param(
            dw.Prior(np.linspace(0.2, 2, 9), 1.5, 4, 0.3),
            "zero",
            3,
            marks=pytest.mark.default_flags,
        ),
        (dw.Prior(SCALE, 2, 3.5, CHANCES), "unknown", 20),
        (dw.Prior(), "zero", 0),
    ],
)
def test_the_value_matches_enumeration(prior, mean, max_parents):
    expected = oracles.sum_over_sets(X, prior, mean, max_parents)[2]
    assert dw.log_evidence(X, prior, mean, max_parents) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-10), ("float32", 2e-3)])
def test_the_gradient_in_the_log_odds_is_the_posterior_minus_the_prior(dtype, tolerance):
    order = np.random.default_rng(0).permutation(9)
    along = np.ix_(order, order)

    def value(log_odds):
        prior = dw.Prior(0.5, edge_probability=jax.nn.sigmoid(log_odds))
        return dw.log_evidence(X.astype(dtype), prior, order=order)

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        slope = jax.jit(jax.grad(value))(logit(CHANCES).astype(dtype))
    ordered = dw.Prior(0.5, edge_probability=CHANCES[along])
    posterior = oracles.enumerate_nodes(X[:, order], ordered, "zero", 3)[1]
    assert slope.dtype == dtype
    np.testing.assert_allclose(slope[along], posterior - np.triu(CHANCES[along], 1), atol=tolerance)


def test_a_beta_prior_couples_the_nodes():
    x, prior = X[:, :5], dw.Prior(edge_beta=(0.7, 3))
    score = oracles.node_scorer(x, prior, "zero")
    totals = []
    for sets in itertools.product(*(oracles.subsets(range(node)) for node in range(5))):
        if max(map(len, sets)) <= 2:
            edges = sum(map(len, sets))
            graph = betaln(0.7 + edges, 3 + 10 - edges) - betaln(0.7, 3)
            totals.append(graph + sum(map(score, range(5), sets)))
    expected = logsumexp(totals) - x.size * np.log(2 * np.pi) / 2
    assert dw.log_evidence(x, prior, max_parents=2) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_two_derivatives_in_the_data_and_the_prior_match_finite_differences():
    @jax.jit
    def value(x, scale, c, chance):
        return dw.log_evidence(x, dw.Prior(scale, c, 4.0, chance), "unknown", 2)

    arguments = X[:4, :6], np.linspace(0.5, 2, 6), 1.3, 0.2
    check_grads(value, arguments, order=2, modes=["rev"], eps=1e-6)


def test_a_traced_order_that_repeats_a_column_gives_no_plausible_number():
    value = jax.jit(lambda order: dw.log_evidence(X[:, :3], dw.Prior(), max_parents=1, order=order))
    assert np.isfinite(value(np.array([2, 0, 1]))) and np.isnan(value(np.array([2, 0, 0])))


def test_too_many_sets_and_too_few_digits_are_errors_with_a_remedy():
    with pytest.raises(ValueError, match="too many parent sets.*GraphSampler"):
        dw.log_evidence(np.ones((3, 2000)), dw.Prior())
    x = 1e4 * X[:, :3].astype(np.float32)
    with pytest.raises(ValueError, match="node 0 is singular in float32"):
        dw.log_evidence(x[:, [1, 1, 2]], dw.Prior(), max_parents=1, order=[2, 1, 0])
