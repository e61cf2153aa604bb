import jax
import numpy as np
import optax
import pytest
from scipy.optimize import minimize_scalar

import dagw_jax as dw
from tests import oracles

TRUTH = dw.simulate(40, 60, parents=2, seed=0)
X, DAG = oracles.standardised(TRUTH.data), TRUTH.dag


@pytest.mark.parametrize(
    "optimizer", [pytest.param(None, marks=pytest.mark.default_flags), optax.lbfgs()]
)
def test_a_scalar_scale_reaches_the_optimum_that_scipy_finds(optimizer):
    best = minimize_scalar(lambda t: -dw.log_posterior(X, DAG, dw.Prior(np.exp(t))), (-2, 0))
    result = dw.tune(X, DAG, dw.Prior(), fixed=("c", "b", "edge_probability"), optimizer=optimizer)
    assert result.converged and result.prior.scale == pytest.approx(np.exp(best.x), rel=1e-2)
    assert (result.prior.c, result.prior.b, result.prior.edge_probability) == (1, 3, 0.5)


@pytest.mark.parametrize("objective", ["marginal", "held-out"])
def test_a_tuned_prior_predicts_new_rows_better_than_the_papers(objective):
    # Late columns are nearly determined by their parents, which the paper's scale of one hides.
    truth = dw.simulate(40, 1000, parents=4)
    x, dag = oracles.standardised(truth.data), truth.dag
    result = dw.tune(x[:20], dag, objective=objective)
    tuned, paper = (
        jax.vmap(prior.law(dag).update(x[:20]).log_marginal_likelihood)(x[20:, None]).mean()
        for prior in (result.prior, dw.Prior())
    )
    assert tuned > paper and result.trace[-1] > result.trace[0]
    assert result.prior.edge_probability == pytest.approx(150 / 780, abs=0.005)


def test_scales_drawn_around_one_value_are_pooled_there():
    law = dw.Prior(3.0, 1.0, 8.0).law(DAG)
    x = law.sample(jax.random.key(0), 1).sample(jax.random.key(1), 200)[0]
    logs = np.log(dw.tune(x, DAG, dw.Prior(np.ones(40), b=8.0), fixed=("b", "c")).prior.scale)
    assert abs(logs.mean() - np.log(3)) < 0.3 and logs.std() < 0.3


def test_tuning_alternates_with_the_search_when_no_graph_is_given():
    result = dw.tune(X, rounds=2, steps=50)
    assert len(result.trace) == 100 and dw.compare_graphs(result.dag, DAG).mcc > 0.4


def test_a_short_run_reports_that_it_has_not_converged():
    assert not dw.tune(X, DAG, steps=3, optimizer=optax.adam(0.1)).converged
