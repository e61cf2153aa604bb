"""Tables that are not normal, and that "auto" must leave as they are."""

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from benchmarks.distortions import NOT_NORMAL, clean, exponential, repeated_rows, straight
from tests.preparing.repairs import prepared, repairs

NOTHING = ("No repair was called for.",)


def kinds(table):
    return [finding.kind for finding in dw.check(table)]


@pytest.mark.parametrize(
    "name", ["exponential errors", "errors of Student's t(3)", "errors with two modes"]
)
def test_straight_edges_are_not_bent_whatever_the_law_of_their_errors(name):
    assert repairs(NOT_NORMAL[name](12, 1000, 3)[0]).statements == NOTHING


def test_skewed_errors_are_named_with_no_advice_to_transform():
    (finding,) = dw.check(straight(exponential)(12, 1000, 3)[0])
    assert finding.kind == "skew" and "errors" in finding.message
    assert "--transform" not in finding.remedy


def test_among_straight_columns_with_skewed_errors_only_the_bent_one_is_transformed():
    x, weights = straight(exponential)(12, 2000, 3)
    x[:, 6] = np.exp(x[:, 6] / x[:, 6].std())
    joined = {f"x{column}" for column in np.ravel(np.nonzero(weights))}
    assert joined & set(repairs(x).transforms) == {"x6"}


def test_a_large_error_that_the_children_follow_is_kept_and_one_that_they_ignore_is_wild():
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((1000, 4))
    errors[:10, 0] = np.resize([8, -8], 10)
    x = np.cumsum(errors * [1, 0.5, 0.5, 0.5], axis=1)
    x[500, 1] += 15
    found = repairs(x)
    assert found.wild_cells == ((500, "x1"),) and not found.wild_rows


def test_a_very_short_table_keeps_the_extremes_that_carry_its_edges_but_no_gross_error():
    x = dw.simulate(150, 40, edge_probability=0.03, contamination=0.01).data.copy()
    assert repairs(x).statements == NOTHING and kinds(x)
    x[7, 20] = 10_000.5
    assert repairs(x).wild_cells == ((7, "x20"),)


def test_a_very_short_table_loses_the_extremes_that_no_column_follows():
    x = dw.simulate(150, 40, edge_probability=0.03).data.copy()
    cells = np.arange(30), np.arange(0, 150, 5)
    x[cells] += 15 * x.std(axis=0)[cells[1]]
    assert {(row, f"x{5 * row}") for row in range(30)} <= set(repairs(x).wild_cells)


def trial(levels, share):
    """`treated` is `risk` in this share of the rows, and raises the outcome's chance by 0.4."""
    rng = np.random.default_rng(0)
    risk = rng.integers(levels, size=1000)
    other = (risk + rng.integers(1, levels, size=1000)) % levels
    treated = np.where(rng.random(1000) < share, risk, other)
    outcome = rng.binomial(levels - 1, 0.3 + 0.4 * treated / (levels - 1))
    return pd.DataFrame({"risk": risk, "treated": treated, "outcome": outcome})


@pytest.mark.parametrize("levels, share", [(2, 0.85), (2, 0.97), (3, 0.85), (10, 0.9)])
def test_a_level_that_many_rows_have_is_never_wild(levels, share):
    table = trial(levels, share)
    assert repairs(table).statements == NOTHING
    assert set(kinds(table)) <= {"discrete"}


def test_the_effect_of_a_treatment_that_follows_a_risk_is_its_regression_coefficient():
    table = trial(2, 0.85)
    fit = dw.fit(table, adjust="auto")
    (edge,) = (edge for edge in fit.edges if edge.child == "outcome")
    slope = np.polyfit(table.treated, table.outcome, 1)[0]
    assert edge.parent == "treated" and edge.coefficient == pytest.approx(slope, abs=0.005)


def test_the_rows_that_a_rare_level_moves_are_not_wild():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1000, 4))
    x[:, 3] = rng.random(1000) < 0.03
    x[:, 0] += 8 * x[:, 3]
    assert repairs(x).statements == NOTHING


def smokers():
    """Most began at about 18, and the first 30 after 35."""
    rng = np.random.default_rng(0)
    start = np.append(rng.uniform(35, 50, 30), rng.normal(18, 2, 970))
    age = np.append(rng.uniform(55, 72, 30), rng.uniform(25, 72, 970))
    table = pd.DataFrame(rng.standard_normal((1000, 3)), columns=["a", "b", "c"])
    return table.assign(age=age, years=age - start)


def test_a_rare_kind_of_row_is_reported_and_kept():
    found = repairs(table := smokers())
    assert not found.wild_cells and not found.wild_rows
    assert any("Kept 30 rows of a rare kind" in said for said in found.statements)
    (finding,) = (finding for finding in dw.check(table) if finding.kind == "outliers")
    assert finding.rows == tuple(range(30)) and "--outliers" not in finding.remedy


def test_a_gross_error_is_wild_beside_a_rare_kind_and_within_it():
    table = smokers()
    table.loc[5, "b"], table.loc[400, "years"] = 25, 400
    assert set(repairs(table).wild_cells) == {(5, "b"), (400, "years")}


def test_a_slip_of_units_in_one_column_is_no_rare_kind():
    x = np.random.default_rng(0).normal(50, 5, (1000, 5))
    x[:20, 1] *= 2.2
    assert {(row, "x1") for row in range(20)} <= set(repairs(x).wild_cells)


@pytest.mark.parametrize("factors", [0, 1])
def test_the_noise_that_copies_of_a_row_share_is_no_factor(factors):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((150, factors)) @ rng.standard_normal((factors, 300))
    x = repeated_rows(3, 0.3)(clean(300, 150, 1)[0] + shared, rng)
    left = prepared(x, dw.Adjust(factors="auto")).left
    assert (left.factors if left else 0) == factors
    assert ("factors" in kinds(x)) == bool(factors)
