import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw


def of_kind(findings, kind):
    return [finding for finding in findings if finding.kind == kind]


def shares(parts, total, decimals, evenness=2.0):
    drawn = np.random.default_rng(0).dirichlet(np.full(parts, evenness), 200)
    return pd.DataFrame(np.round(total * drawn, decimals)).add_prefix("part")


@pytest.mark.parametrize(
    "parts, total, decimals", [(12, 100, 0), (12, 1, 2), (12, 24, 0), (5, 1, 1), (30, 100, 0)]
)
def test_rounded_shares_are_named_whatever_their_total(parts, total, decimals):
    table = shares(parts, total, decimals)
    (finding,) = of_kind(dw.check(table), "collinear")
    assert finding.columns == tuple(table.columns)


def test_shares_are_found_among_other_columns_and_with_gaps():
    rng, parts = np.random.default_rng(1), shares(12, 100, 0)
    others = pd.DataFrame(rng.normal(50, 10, (200, 5))).add_prefix("other")
    table = parts.join(others).sample(frac=1, axis=1, random_state=0)
    (finding,) = of_kind(dw.check(table.mask(rng.random(table.shape) < 0.02)), "collinear")
    assert set(finding.columns) == set(parts.columns)


def test_shares_are_named_under_a_design():
    parts = shares(12, 100, 0, evenness=6.0)
    table, design = parts.assign(site=np.arange(200) % 3), dw.Design(categorical="site")
    (finding,) = of_kind(dw.check(table, design), "collinear")
    assert finding.columns == tuple(parts.columns)


def test_columns_that_a_covariate_moves_in_opposite_ways_are_no_shares():
    rng = np.random.default_rng(0)
    age = rng.standard_normal(200)
    x = 500 + 30 * np.outer(age, [1, -2, 3, -2]) + rng.standard_normal((200, 4))
    table = pd.DataFrame(x).add_prefix("v").assign(age=age)
    assert dw.check(table, dw.Design(covariates="age")) == ()


def counts(unevenness):
    """Independent given each row's depth, and mostly zeros."""
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0, unevenness, (500, 1))
    return rng.poisson(depth * rng.lognormal(-0.5, 1.5, 30) * rng.gamma(2, 0.5, (500, 30)))


def test_sparse_rows_are_no_copies_and_their_depth_is_named():
    findings = dw.check(counts(1.5))
    assert not of_kind(findings, "dependent rows")
    (finding,) = of_kind(findings, "factors")
    assert "depth" in finding.message and "--factors 1" in finding.remedy


def test_the_remedy_for_depth_removes_its_finding():
    left = dw.check(counts(1.5), adjust=dw.Adjust("rank", factors=1))
    assert not of_kind(left, "factors")


def test_counts_of_one_depth_have_no_factor():
    assert not of_kind(dw.check(counts(0)), "factors")
