import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dagw_jax as dw

X = dw.simulate(4, 20, parents=1).data
EDGES = [(0, 1), (1, 3)]
DAG = dw.Dag.from_edges(EDGES, 4, width=3)


class Quadratic(dw.Prior):
    def log_graph_probability(self, edges, pairs):
        return -0.7 * edges**2


class OwnLaw(dw.Prior):
    def law(self, dag):
        return dw.DagWishart(dag, 2.0, 9.0)


def test_toggles_follow_a_subclass_with_its_own_graph_prior():
    toggles, base = dw.toggle_scores(X, DAG, Quadratic()), dw.log_posterior(X, DAG, Quadratic())
    assert base == pytest.approx(dw.Prior().law(DAG).log_marginal_likelihood(X) - 0.7 * 4)
    for pair in zip(*np.triu_indices(4, 1)):
        other = dw.Dag.from_edges(set(EDGES) ^ {pair}, 4, width=3)
        assert toggles[pair] == pytest.approx(dw.log_posterior(X, other, Quadratic()) - base)


@pytest.mark.parametrize(
    ("call", "method"),
    [
        (lambda: dw.fit(X, prior=Quadratic()), "log_graph_probability"),
        (lambda: dw.tune(X, DAG, Quadratic()), "log_graph_probability"),
        (lambda: dw.fit(X, prior=OwnLaw()), "law"),
        (lambda: dw.log_posterior(X, DAG, OwnLaw()), "law"),
    ],
)
def test_an_override_that_would_be_ignored_is_refused(call, method):
    with pytest.raises(ValueError, match=f"overrides {method}"):
        call()


def test_equinox_filters_see_every_setting():
    def score(prior):
        return dw.log_posterior(X, DAG, prior)

    slope = eqx.filter_grad(score)(dw.Prior())
    for name, value in dict(scale=1.0, c=1.0, b=3.0, edge_probability=0.5).items():
        above, below = (score(dw.Prior(**{name: value + step})) for step in (1e-6, -1e-6))
        assert getattr(slope, name) == pytest.approx(float(above - below) / 2e-6, rel=1e-5)
    compiled = eqx.filter_jit(chex.assert_max_traces(score, 1))
    for prior in dw.Prior(), dw.Prior(2, 1.5, 4, 0.1):
        assert compiled(prior) == pytest.approx(score(prior))


def test_settings_are_plain_numbers_that_leave_the_dtype_to_the_data():
    prior = dw.Prior(edge_beta=(1, 2))
    assert isinstance(prior.b, float) and hash(prior) == hash(dw.Prior(edge_beta=(1, 2)))
    assert "b=3.0" in repr(prior) and "edge_beta=(1.0, 2.0)" in repr(prior)
    for score in dw.log_posterior, dw.toggle_scores:
        assert score(X.astype(np.float32), DAG, prior).dtype == np.float32
    assert prior.log_graph_probability(jnp.float32(2), 6).dtype == np.float32


@pytest.mark.parametrize(("name", "message"), [("edge_probability", "strictly"), ("b", "improper")])
def test_a_prior_that_an_optimiser_stepped_out_of_bounds_is_refused(name, message):
    stepped = eqx.tree_at(lambda prior: getattr(prior, name), dw.Prior(), jax.numpy.array(1.2))
    with pytest.raises(ValueError, match=message):
        dw.log_posterior(X, DAG, stepped)
