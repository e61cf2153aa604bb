"""Columns that agree in so many digits that float64 comes to its limit."""

import jax
import numpy as np
import pytest

import dagw_jax as dw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def near_copies(digits, rows=60, seed=0):
    """x0 and x1 are independent. x2 to x4 follow the first, and x5 to x7 the second."""
    rng = np.random.default_rng(seed)
    sources = rng.normal(size=(rows, 2))
    return np.c_[sources, sources.repeat(3, axis=1) + 10.0**-digits * rng.normal(size=(rows, 6))]


@pytest.mark.parametrize("prior", [None, dw.Prior(1e-10)])
def test_columns_that_agree_in_five_digits_are_named_and_the_remedy_works(prior):
    x = near_copies(5)
    with pytest.warns(UserWarning, match="Nearly collinear columns"):
        (note,) = dw.fit(x, prior=prior).warnings
    assert "determine 'x2', 'x3', 'x4', 'x5', 'x6', 'x7' to 4 digits" in note
    x[:, 2:] -= x[:, :2].repeat(3, axis=1)
    assert not dw.fit(x, prior=prior).warnings


@pytest.mark.parametrize("order", [None, "learn"])
def test_two_digits_need_no_warning_and_exact_copies_get_only_one(order):
    assert not dw.fit(near_copies(2), order).warnings
    (note,) = dw.fit(near_copies(20), order).warnings
    assert note.startswith("Duplicated")


@pytest.mark.parametrize("digits", [4, 5])
def test_a_learned_order_joins_each_near_copy_to_its_source_alone(digits):
    fit = dw.fit(near_copies(digits), "learn")
    pairs = {(0, 2), (0, 3), (0, 4), (1, 5), (1, 6), (1, 7)}
    assert set(map(tuple, np.argwhere(np.triu(fit.edge_probabilities) > 0.5))) == pairs


@pytest.mark.parametrize("order", [None, "learn"])
@pytest.mark.parametrize("scale", [1e-14, 1e-14 * np.eye(8)], ids=["number", "matrix"])
def test_a_scale_that_rounding_outweighs_is_refused_by_name(order, scale):
    x = near_copies(0)
    prior = dw.Prior(scale, c=2)
    assert np.isfinite(dw.fit(x, order, prior=prior).covariance).all()
    x[:, 7] = x[:, 2]
    with pytest.raises(ValueError, match="scale is too small for these data.*'x7'.*larger scale"):
        dw.fit(x, order, prior=prior)


def test_a_mean_over_orders_has_a_covariance_up_to_that_limit():
    for seed in range(3):
        x = near_copies(6.5, seed=seed)
        fit = dw.fit(x, "learn", prior=dw.Prior(1e-30, c=2))
        np.testing.assert_allclose(fit.covariance[0, 2:5], np.var(x[:, 0], ddof=1), rtol=0.05)


def test_a_tuned_scale_keeps_the_copies_of_a_long_table_regular():
    x = near_copies(20)[:, :5]
    fit = dw.fit(np.cov(x.T), n=10**8)
    rows = fit.sample(20)
    np.testing.assert_allclose(rows[:, 2], rows[:, 0], atol=1e-4)


@pytest.mark.slow
def test_the_sampler_warns_where_its_updates_drift():
    """At five and a half digits they are off by whole nats, and a rebuilt score by 0.001."""
    sampler = dw.GraphSampler(near_copies(5.5), dw.Prior(1e-11))
    with pytest.warns(UserWarning, match="node 2, 3, 4, 5, 6, 7 may be off.*Drop collinear"):
        sampler.step(jax.random.key(0), sampler.init())
