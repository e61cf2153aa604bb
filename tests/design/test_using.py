"""What a fit of a study says about its parameters, new rows, interventions and the future."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dagw_jax as dw
from tests import oracles
from tests.design.studies import PARTS, Oracle, fit, study
from tests.release.answers import answers

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps? in its steps|rows a subject)")
FLAT = dw.Prior(1e-9, 1.0, 3.0)
COUNT = 20_000
WEIGHTS = np.array([[0, 0.8, 0], [0, 0, -0.5], [0, 0, 0]])
MIXING = np.linalg.inv(np.eye(3) - WEIGHTS)
UNITS = np.array([1, 10, 0.1])


def chain(count, seed):
    """a -> b -> c with unit noise. Age raises a, and site "y" raises b, unless they are set."""
    rng = np.random.default_rng(seed)
    age, site = rng.normal(size=count), rng.choice(["x", "y"], count)
    target = rng.choice(["", "", "b"], count)
    a = 2 * age + rng.normal(size=count)
    b = 0.8 * a + 3 * (site == "y") + rng.normal(size=count)
    b = np.where(target == "b", rng.normal(20, 5, count), b)
    x = np.column_stack([a, b, 1 - 0.5 * b + rng.normal(size=count)])
    return pd.DataFrame(x * UNITS, columns=list("abc")).assign(age=age, site=site, target=target)


def chain_mean(age, is_y):
    return np.column_stack(np.broadcast_arrays(2 * age, 3 * is_y, 1)) @ MIXING * UNITS


@pytest.fixture(scope="module")
def chain_fit():
    return dw.fit(chain(COUNT, 0), design=dw.Design(["age", "site"], intervention="target"))


COVARIANCE = MIXING.T @ MIXING * np.outer(UNITS, UNITS)
ERROR = 4.5 * np.sqrt(2 / (COUNT * 2 / 3))  # relative, of a variance from the undisturbed rows


def test_coefficients_and_intervals_are_those_of_each_nodes_own_regression():
    frame, part = study(), PARTS["all"]
    parents = ["a", "b[t-1]"]
    others = [(name, "b") for name in ("a[t-1]", "c[t-1]")]
    found = fit(frame, part, prior=FLAT, required=[(a, "b") for a in parents], forbidden=others)
    oracle = Oracle(frame, part)
    left = pd.DataFrame(oracle.residuals("b"), columns=oracle.names)
    slopes, (squares,), *_ = np.linalg.lstsq(left[parents], left["b"])
    freedom = oracle.degrees("b") + 1  # the prior's b - 2
    errors = np.sqrt(np.diag(np.linalg.inv(left[parents].T @ left[parents])) * squares / freedom)
    edges = [next(edge for edge in found.edges if edge[:2] == (a, "b")) for a in parents]
    np.testing.assert_allclose([edge.coefficient for edge in edges], slopes, 1e-6)
    expected = np.transpose(stats.t.interval(0.9, freedom, slopes, errors))
    np.testing.assert_allclose(found.intervals(0.9, edges), expected, 1e-6)


def test_the_moments_are_those_of_the_undisturbed_system(chain_fit):
    assert [edge[:2] for edge in chain_fit.edges] == [("a", "b"), ("b", "c")]
    np.testing.assert_allclose(chain_fit.covariance, COVARIANCE, 2 * ERROR)
    np.testing.assert_allclose(chain_fit.mean / UNITS, chain_mean(0, 0.5)[0] / UNITS, atol=0.1)
    assert chain_fit.design.targets == ("b",) and "undisturbed" in repr(chain_fit)


def test_new_rows_are_judged_and_filled_given_their_covariates_and_targets(chain_fit):
    new = chain(40, 1)
    x, is_set = new[list("abc")].to_numpy(), (new.target == "b").to_numpy()
    residuals = (x - chain_mean(new.age, new.site == "y")) / UNITS @ (np.eye(3) - WEIGHTS)
    terms = stats.norm.logpdf(residuals) - np.log(UNITS)
    expected = terms.sum(axis=1) - is_set * terms[:, 1]
    np.testing.assert_allclose(chain_fit.log_likelihood(new), expected, atol=0.15)

    filled, deviations = chain_fit.predict(new.assign(a=np.nan), return_std=True)
    from_b = np.where(is_set, 0, 0.8 / 1.64 * (residuals[:, 1] + 0.8 * residuals[:, 0]))
    np.testing.assert_allclose(filled[:, 0], 2 * new.age + from_b, atol=0.1)
    np.testing.assert_allclose(deviations[:, 0], np.where(is_set, 1, 1.64**-0.5), ERROR)


def test_new_rows_need_the_designs_columns_and_known_levels(chain_fit):
    new = chain(5, 1)
    with pytest.raises(ValueError, match="'site' holds 'z', but the model knows only"):
        chain_fit.predict(new.assign(site="z"))
    with pytest.raises(ValueError, match="lack the columns 'age'"):
        chain_fit.log_likelihood(new.drop(columns="age"))
    without = chain_fit.log_likelihood(new.drop(columns="target"))
    np.testing.assert_allclose(without, chain_fit.log_likelihood(new.assign(target="")))


def test_do_moves_descendants_and_leaves_ancestors(chain_fit):
    rows = chain_fit.sample(COUNT, do={"b": 40.0, "age": 1.0}) / UNITS
    assert np.all(rows[:, 1] == 4)
    np.testing.assert_allclose(rows.mean(axis=0), [2, 4, -1], atol=ERROR)
    np.testing.assert_allclose(np.cov(rows[:, ::2].T), np.eye(2), atol=2 * ERROR)
    with pytest.raises(ValueError, match="finite number"):
        chain_fit.sample(3, do={"b": [1, 2]})


def test_samples_spread_over_graphs_and_parameters():
    """With ten rows, the plug-in covariance of any one graph would be clearly smaller."""
    x = oracles.correlated_data(np.random.default_rng(0), 10, 3)
    found = dw.fit(x, prior=dw.Prior(b=8, edge_probability=0.5), mean="zero", standardize=False)
    rows = found.sample(10 * COUNT, seed=1)
    oracles.assert_mean_within_error(rows[:, :, None] * rows[:, None], found.covariance)
    np.testing.assert_array_equal(found.sample(5, seed=2), found.sample(5, seed=2))
    shifts = found.sample(COUNT, do={0: 1.0}) - found.sample(COUNT, do={0: 0.0})
    oracles.assert_mean_within_error(shifts, found.total_effects(0)[:, 0])


def test_samples_are_in_the_datas_units():
    x = np.exp(dw.simulate(3, 2000, parents=1).data)
    rows = dw.fit(x, adjust=dw.Adjust("log")).sample(2000, do={0: 2.0})
    assert np.all(rows > 0) and np.all(rows[:, 0] == 2)


LAGGED = np.array([[0.7, 0.3], [0, -0.4], [0, 0.2], [0, 0]])  # rows: a and b at t-1, and at t-2


def series(count, seed):
    """Within a step a -> b by 0.5, and the dose raises a."""
    rng = np.random.default_rng(seed)
    x, dose = rng.normal(size=(count, 2)), rng.normal(size=count)
    for row in range(2, count):
        x[row] = advanced(x[:row], dose[row], x[row])
    return pd.DataFrame(x + 50, columns=["a", "b"]).assign(dose=dose, day=np.arange(count))


def advanced(past, dose, noise):
    a, b = np.concatenate([past[-1], past[-2]]) @ LAGGED + [dose, 0] + noise
    return np.array([a, b + 0.5 * a])


def continued(table, doses, noise):
    rows = list(table[["a", "b"]].to_numpy()[-2:] - 50)
    for dose, errors in zip(doses, noise):
        rows.append(advanced(rows, dose, errors))
    return np.array(rows[2:]) + 50


@pytest.fixture(scope="module")
def series_fit():
    return dw.fit(series(COUNT, 0)[::-1], design=dw.Design("dose", time="day", lags=2))


def test_a_forecast_follows_the_true_recursion(series_fit):
    other, doses = series(30, 1), [3.0, 0.0, -2.0, 1.0]
    found = series_fit.forecast(other[::-1], future={"dose": doses}, level=0.8, draws=COUNT)
    mean = continued(other, doses, np.zeros((4, 2)))
    responses = [continued(other, doses, unit) - mean for unit in np.eye(8).reshape(8, 4, 2)]
    ends = stats.norm.interval(0.8, mean, np.linalg.norm(responses, axis=0))
    np.testing.assert_allclose(found, [mean, *ends], atol=0.15)

    own = series_fit.forecast(future={"dose": doses})
    np.testing.assert_array_equal(
        own, series_fit.forecast(series(COUNT, 0), future={"dose": doses})
    )
    held = series_fit.forecast(other, future={"dose": doses}, do={"a": 52.0})
    np.testing.assert_allclose([held.lower[:, 0], held.upper[:, 0]], 52)
    assert held.mean[0, 1] - mean[0, 1] == pytest.approx(0.5 * (52 - mean[0, 0]), abs=0.1)


def test_intervals_from_short_series_cover_as_stated():
    """Parameters are unsure here, so intervals from the noise alone would fall short."""
    covered = []
    for seed in range(150):
        table = series(27, seed)
        design = dw.Design("dose", time="day", lags=2)
        found = dw.fit(table[:24], prior=dw.Prior(0.3, edge_probability=0.5), design=design)
        _, lower, upper = found.forecast(future=table[24:][["dose"]], level=0.8, draws=400)
        later = table[["a", "b"]][24:].to_numpy()
        covered.append(np.mean((lower < later) & (later < upper)))
    oracles.assert_mean_within_error(covered, 0.8, sigmas=3)


def test_the_likelihood_of_a_series_is_given_its_past(series_fit):
    new = series(12, 2)
    means = [continued(new[:row], [new.dose[row]], [0])[0] for row in range(2, 12)]
    residuals = (new[["a", "b"]][2:] - np.array(means)) @ np.array([[1, -0.5], [0, 1]])
    found = series_fit.log_likelihood(new[::-1])[::-1]
    np.testing.assert_allclose(found[2:], stats.norm.logpdf(residuals).sum(axis=1), atol=0.15)
    assert np.isfinite(found).all()


def test_a_forecast_that_cannot_be_made_says_why(series_fit, chain_fit):
    with pytest.raises(ValueError, match="Give 'dose' for each step"):
        series_fit.forecast(series(30, 1)[-1:], steps=2)
    with pytest.raises(ValueError, match="Only a model with lags"):
        chain_fit.forecast()
    with pytest.raises(ValueError, match="rows of one 'who'"):
        fit(study(), PARTS["all"], prior=dw.Prior()).forecast()


@pytest.mark.parametrize("name", PARTS)
def test_a_study_is_saved_whole(name, tmp_path):
    found = fit(study(), PARTS[name], prior=dw.Prior())
    found.save(tmp_path / "model.npz")
    for again in dw.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(found)):
        np.testing.assert_equal(answers(again), answers(found))


TARGETED_SERIES = dw.Design(lags=1, intervention="target")


def drifting(count, memory, is_set=None):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, 2))
    for row in range(1, count):
        x[row, 0] = (
            -10 if is_set is not None and is_set[row] else x[row, 0] + memory * x[row - 1, 0]
        )
        x[row, 1] += x[row, 0]
    return pd.DataFrame(x, columns=["a", "b"])


def test_a_series_with_lingering_interventions_has_the_moments_where_it_would_settle():
    is_set = np.random.default_rng(1).random(COUNT) < 0.1
    table = drifting(COUNT, 0.8, is_set).assign(target=np.where(is_set, "a", ""))
    found = dw.fit(table, design=TARGETED_SERIES)
    assert table.a[~is_set].mean() < -2
    np.testing.assert_allclose(found.mean, 0, atol=4.5 / 0.2 / np.sqrt(COUNT / 2))
    expected = np.kron([[1, 0.8], [0.8, 1]], np.ones((2, 2))) / 0.36 + np.diag([0, 1, 0, 1])
    np.testing.assert_allclose(found.covariance, expected, 2 * ERROR)


def test_a_forecast_bridges_a_ragged_end():
    table = drifting(COUNT, 0.95)
    found, start = dw.fit(table, design=dw.Design(lags=1)), table[:50] + 5
    empty = pd.DataFrame(np.nan, range(3), table.columns)
    bridged = found.forecast(pd.concat([start, empty]), draws=COUNT)
    further = found.forecast(start, steps=4, draws=COUNT)
    np.testing.assert_allclose(bridged, np.array(further)[:, 3:], atol=0.2)

    mean, variance = start.a.iloc[-1], 0  # Kalman's filter, where only b is still known
    for b in (9, 10, 11):
        mean, variance = 0.95 * mean, 0.95**2 * variance + 1
        mean, variance = (mean + variance * b) / (variance + 1), variance / (variance + 1)
    ragged = found.forecast(pd.concat([start, empty.assign(b=[9, 10, 11])]), draws=COUNT)
    expected = stats.norm.ppf([0.5, 0.025, 0.975], 0.95 * mean, np.sqrt(0.95**2 * variance + 1))
    np.testing.assert_allclose(np.array(ragged)[:, 0, 0], expected, atol=0.2)
    assert len(found.forecast(do={"a": [1, 2, 3]}).mean) == 3


def test_a_drifting_series_keeps_the_mean_of_its_rows():
    table = drifting(200, 1.0).add(0.3 * np.arange(200), axis=0)
    found = dw.fit(
        table.assign(target=np.where(table.index == 50, "b", "")), design=TARGETED_SERIES
    )
    assert "do not show where" in repr(found) and abs(found.mean[0] - table.a.mean()) < 1


def test_the_past_has_its_variance_in_any_units():
    table = drifting(2000, 0.5) * [1e5, 1e-5]
    found = dw.fit(
        table, prior=dw.Prior(np.tile(table.var(), 2)), standardize=False, design=dw.Design(lags=1)
    )
    np.testing.assert_allclose(np.diag(found.covariance)[2:], table.var(), 0.01)


def test_a_level_that_was_never_fitted_is_not_predicted():
    days = pd.bdate_range("2024-01-01", periods=100)
    table = drifting(100, 0.5).assign(date=days, weekday=days.day_name())
    with pytest.warns(UserWarning, match="No row with 'Monday' in 'weekday' was fitted"):
        found = dw.fit(table, design=dw.Design("weekday", time="date"))
    with pytest.raises(ValueError, match="No fitted row had 'Monday'"):
        found.forecast(future={"weekday": ["Monday"]})
    with pytest.raises(ValueError, match="No fitted row had 'Monday'"):
        found.sample(1, do={"weekday": "Monday"})
    with pytest.warns(UserWarning, match="effect of an average level"):
        found.predict(table)
    assert found.forecast(table[:1], future={"weekday": ["Tuesday"]}).mean.shape == (1, 2)
