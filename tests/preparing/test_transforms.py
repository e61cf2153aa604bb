import numpy as np
import pytest
from scipy import stats

import dagw_jax as dw
from dagw_jax.preparing.repairs import power_tuning
from dagw_jax.preparing.repairs.sketch import sketch
from dagw_jax.preparing.repairs.transforms import Log, Power, Ranks, moments_in_units, normal_scores
from dagw_jax.search.completion import Completion
from tests import oracles

RNG = np.random.default_rng(0)
COLUMN = RNG.lognormal(size=200)
TRANSFORMS = [Log(), Ranks.of(COLUMN), *(Power(0.1, 0.3, rate, 1.0) for rate in (0, 0.4, 1, 2))]


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_a_transform_has_its_inverse_and_its_slope_also_beyond_the_fitted_range(transform):
    values = np.append(COLUMN * 1.001, [0.001, 1e3, *[-5.0] * (not isinstance(transform, Log))])
    np.testing.assert_allclose(transform.inverse(transform.forward(values)), values, rtol=1e-7)
    step = 1e-6 * abs(values)
    slope = (transform.forward(values + step) - transform.forward(values - step)) / (2 * step)
    np.testing.assert_allclose(transform.log_slope(values), np.log(slope), atol=1e-5)


def test_the_power_family_holds_the_identity_and_box_cox():
    np.testing.assert_allclose(Power(3.0, 2.0, 1.0, 0.7).forward(COLUMN), COLUMN)
    for rate in 0, 0.5:
        found = Power(0.0, 1e-9, rate, 1.0).forward(COLUMN)
        np.testing.assert_allclose(found, 1 + stats.boxcox(COLUMN, rate), atol=1e-6)


def test_normal_scores_share_ties_and_skip_missing_cells():
    column = np.array([3, np.nan, 1, 3, 7, 0, 0, 0])
    expected = stats.norm.ppf((stats.rankdata(column, nan_policy="omit") - 0.5) / 7)
    np.testing.assert_allclose(normal_scores(column), expected)


def test_moments_in_units_are_the_log_normals():
    mean, deviation = np.array([0.3, -1.0]), np.array([0.5, 1.5])
    law = stats.lognorm(deviation, scale=np.exp(mean))
    np.testing.assert_allclose(moments_in_units(Log(), mean, deviation), [law.mean(), law.std()])


def test_the_objective_is_the_marginal_likelihood_with_its_jacobian_and_has_its_gradient():
    truth = dw.simulate(5, 40, parents=2, signed=True)
    x, columns = np.exp(truth.data / 2), np.array([0, 2, 3])
    table = (x - x.mean(0)) / x.std(0)
    first = Power(*np.transpose([[0.1, 0.2, 0.3, 1]] * 3))
    completion = Completion(table, np.zeros(x.shape, bool), x[:, :0])
    objective = power_tuning.PowerObjective(
        x[:, columns], columns, first, completion, truth.parents, np.array([0, 0.1, 0.05])
    )

    def slow(moves):
        power, changed = objective.powers(moves), table.copy()
        images = power.forward(x[:, columns])
        changed[:, columns] = stats.zscore(images)
        score = oracles.node_scorer(changed, dw.Prior(power_tuning.SCALE))
        total = sum(score(node, list(row[row < 5])) for node, row in enumerate(truth.parents))
        return total + np.sum(power.log_slope(x[:, columns]) - np.log(images.std(0)))

    moves = RNG.normal(0, 0.3, (3, 3))
    value, gradient = objective(moves)
    assert value - objective(0 * moves)[0] == pytest.approx(slow(moves) - slow(0 * moves))
    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    differences = [(slow(moves + step) - slow(moves - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient.ravel(), differences, rtol=1e-4, atol=1e-5)


def test_tuning_recovers_the_scale_on_which_the_edges_are_straight():
    """One column's own shape leaves its transform in doubt. Its close neighbours settle it."""
    z = oracles.standardised(dw.simulate(8, 150, parents=2, weights=(1.5, 2)).data)
    x = np.exp(z) * np.arange(1, 9) + 20
    images = dw.fit(x, adjust=dw.Adjust("power")).transform(x)
    misfit = [1 - np.corrcoef(*pair)[0, 1] ** 2 for pair in zip(images.T, z.T)]
    assert max(misfit) < 0.02
    ours, theirs = (sketch(oracles.standardised(table), 149).variances[-1] for table in (images, z))
    assert ours < 2 * theirs < 0.01


@pytest.mark.parametrize("count", [4, 12, 300])
def test_a_sketch_keeps_to_the_order_and_fits_least_squares(count):
    truth = dw.simulate(30, count, parents=2, weights=(0.6, 0.9), signed=True)
    x = truth.data - truth.data.mean(0)
    model = sketch(x, count - 1)
    assert np.all((model.graph < np.arange(30)[:, None]) | (model.graph == 30))
    residuals = x @ model.whitening
    for node, row in enumerate(model.graph):
        np.testing.assert_allclose(residuals[:, node] @ x[:, row[row < 30]], 0, atol=1e-2)
    if count == 300:
        found = dw.Dag(model.graph, np.arange(30)).adjacency()
        assert dw.compare_graphs(found, truth.adjacency).mcc > 0.9
