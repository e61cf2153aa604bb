"""Covariates that hold codes, or that have thousands of levels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BY_AGE = dw.Design(covariates=["age"])
ROWS = [5, 50, 150, 250]


def following_age(seed=0, wild=None):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, 300)
    table = pd.DataFrame(rng.standard_normal((300, 4)), columns=list("abcd"))
    table[["a", "b"]] += 0.1 * age[:, None]
    if wild is not None:
        age[ROWS] = wild
    return table.assign(age=age)


@pytest.mark.parametrize("wild", [-999, 999999, [4500, 3100, 6700, 5200]])
def test_wild_covariates_are_found_and_their_rows_get_no_weight(wild):
    table = following_age(wild=wild)
    finding = dw.check(table, BY_AGE)[0]
    assert (finding.kind, finding.columns, finding.rows) == ("outliers", ("age",), tuple(ROWS))

    fit = dw.fit(table, design=BY_AGE, adjust="auto")
    assert (fit.edges, fit.checks) == ([], ())
    assert list(fit.adjustments.wild_rows) == ROWS
    without = dw.fit(table.drop(index=ROWS), design=BY_AGE)
    np.testing.assert_allclose(fit.edge_probabilities, without.edge_probabilities, atol=1e-8)


def test_a_code_among_the_times_is_found():
    table = following_age().assign(day=np.arange(300.0))
    table.loc[7, "day"] = -999
    finding = dw.check(table, dw.Design(covariates=["age", "day"], time="day"))[0]
    assert (finding.kind, finding.columns, finding.rows) == ("outliers", ("day",), (7,))


def test_a_far_covariate_that_its_row_bears_out_is_kept():
    table = following_age()
    table.loc[0, ["a", "b", "age"]] += [50, 50, 500]
    assert dw.check(table, BY_AGE) == ()


def test_a_code_in_a_new_rows_covariate_predicts_nothing():
    table = following_age()
    fit = dw.fit(table, design=BY_AGE, adjust="auto")
    with pytest.warns(UserWarning, match="'age' look like a code"):
        filled = fit.predict(table[:1].assign(a=np.nan, age=-999))
    assert filled[0, 0] == pytest.approx(table["a"].mean(), abs=0.5)


@pytest.mark.parametrize("with_subjects", [False, True])
def test_a_covariate_of_many_levels_is_never_a_dense_matrix(with_subjects):
    count, levels = 6000, 1500
    rng = np.random.default_rng(0)
    site, who = rng.permutation(count) % levels, np.arange(count) % 3
    bare = pd.DataFrame(rng.standard_normal((count, 4)), columns=list("abcd"))
    bare["b"] += 0.5 * bare["a"]
    table = (bare + 3 * rng.standard_normal((levels, 4))[site]).assign(site=site)
    design = dw.Design(categorical="site", subject="who" if with_subjects else None)

    tracemalloc.start()
    fit = dw.fit(table.assign(who=who) if with_subjects else table, design=design)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * count * levels / 2
    within = bare - bare.groupby(site).transform("mean")
    slope = within["a"] @ within["b"] / (within["a"] @ within["a"])
    assert [edge[:2] for edge in fit.edges] == [("a", "b")]
    assert fit.edges[0].coefficient == pytest.approx(slope, abs=0.005)
