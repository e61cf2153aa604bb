import numpy as np
import pandas as pd
import polars as pl
import pytest

import dagw_jax as dw
from dagw_jax.preparing import statistics
from dagw_jax.tables.reading import as_table

FRAME = pd.DataFrame(dw.simulate(5, 60, parents=2, weights=(0.6, 0.9)).data, columns=list("abcde"))
FRAME = FRAME.rename(columns={"e": "weight"})
QUICK = dict(method="map", prior=dw.Prior(edge_probability=0.2))


def with_cell(value):
    frame = FRAME.copy()
    frame.loc[7, "c"] = value
    return frame


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_cell(np.nan), {}, r"Missing values in 'c' \(row 7\).*drop_missing"),
        (with_cell(np.inf), dict(drop_missing=True), r"Infinite values in 'c' \(row 7\)"),
        (FRAME.assign(b=0.1), {}, "constant: 'b'"),
        (FRAME.assign(id="x"), {}, "not numeric: 'id'"),
        (pl.DataFrame({"id": list("xyz"), "v": [1, 2, 3]}), {}, "not numeric: 'id'"),
        (FRAME.set_axis(list("abcdb"), axis=1), {}, "Repeated names.*'b'"),
        (FRAME[:2], {}, "Too few rows"),
        (np.zeros((3, 100_001)), {}, "100,001 variables"),
        (FRAME, dict(order=[*"abcd", "wieght"]), "'wieght' .did you mean 'weight'"),
        (FRAME, dict(order=list("abcd")), "missing from the order: 'weight'"),
        (FRAME, dict(required=[("b", "a")]), "against the order.*b -> a"),
        (FRAME, dict(required=[("a", "b")], forbidden=[("a", "b")]), "Both.*a -> b"),
        (FRAME, dict(required=[("a", "c"), ("b", "c")], max_parents=1), "required for 'c'"),
        (FRAME, dict(order=range(5), tiers=[["b"], [0, 2, 3, 4]]), "'a' before 'b'"),
        (FRAME.corr() - np.eye(5) * 0.9, dict(n=60), "not positive semidefinite"),
        (FRAME, dict(tiers={0: ["c"], 1: ["a"]}), "not as a dict"),
        (FRAME, dict(order=dict(zip(FRAME, [4, 3, 2, 1, 0]))), "not as a dict"),
        (FRAME, dict(method="best"), "method must be one of"),
    ],
)
def test_unusable_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        dw.fit(data, **options)


def test_rows_are_dropped_only_on_request_and_with_a_warning():
    with pytest.warns(UserWarning, match="Left out 1 of 60"):
        fit = dw.fit(with_cell(np.nan), drop_missing=True, **QUICK)
    np.testing.assert_allclose(fit.covariance, dw.fit(FRAME.drop(7), **QUICK).covariance)


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (FRAME.assign(total=FRAME.a + 2 * FRAME.c), "'a', 'c', 'total'"),
        (FRAME.assign(copy=-3 * FRAME.b)[:5], "'b', 'copy'"),
    ],
)
def test_collinear_columns_give_a_finite_result_and_a_warning(data, names):
    with pytest.warns(UserWarning, match=f"collinear columns: {names}"):
        fit = dw.fit(data, effort=0.2)
    assert np.isfinite([fit.covariance, fit.precision, fit.edge_probabilities]).all()


@pytest.mark.parametrize("method", ["average", "map", "exact", "shotgun", "lasso"])
def test_background_knowledge_holds_in_every_method(method):
    fit = dw.fit(
        FRAME,
        method=method,
        tiers=[["weight", "d"], ["c", "a", "b"]],
        required=[("weight", "b")],
        forbidden=[("a", "b"), ("b", "c"), ("c", "a")],
        max_parents=2,
        effort=0.2,
    )
    assert fit.order == ("d", "weight", "a", "b", "c")
    chances = fit.edge_probabilities
    assert fit.adjacency[4, 1] and chances[4, 1] == pytest.approx(1)
    assert chances[0, 1] == chances[1, 2] == chances[:3, 3:].sum() == 0
    assert chances.sum(axis=0).max() < 2 + 1e-9


def test_polars_and_a_covariance_matrix_give_the_frames_result():
    expected = dw.fit(FRAME, **QUICK)
    for fit in dw.fit(pl.from_pandas(FRAME), **QUICK), dw.fit(FRAME.cov(), n=60, **QUICK):
        assert fit.names == expected.names
        np.testing.assert_allclose(fit.covariance, expected.covariance)


def test_chunks_merge_without_loss_under_a_large_offset(monkeypatch):
    monkeypatch.setattr("dagw_jax.tables.table._BLOCK_CELLS", 50)
    shifted = FRAME.to_numpy() + 1e9
    found, _ = statistics.summarise(as_table(shifted), np.arange(5), "unknown", False, False)
    np.testing.assert_allclose(found.rows.T @ found.rows / 59, np.cov(shifted.T - 1e9), rtol=1e-12)


def test_reaching_the_limit_on_parents_is_reported(monkeypatch):
    monkeypatch.setattr("dagw_jax.preparing.knowledge.PARENT_LIMIT", 2)
    monkeypatch.setattr("dagw_jax.fitting.notes.PARENT_LIMIT", 2)
    with pytest.warns(UserWarning, match="'d' reached the limit of 2 parents"):
        dw.fit(FRAME, **QUICK)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("tiers", "order"),
    [
        ([["a"]], "bcdwa"),
        ([["c", "a"]], "bdwac"),
        ([["weight"], ...], "wabcd"),
        (["d", ["..."], ["a"]], "dbcwa"),
        ([[..., "d"], "b"], "acdwb"),
    ],
)
def test_columns_that_no_tier_lists_come_first_or_at_the_dots(tiers, order):
    assert "".join(name[0] for name in dw.fit(FRAME, tiers=tiers, **QUICK).order) == order


def test_several_tiers_with_columns_left_over_say_where_those_went():
    with pytest.warns(UserWarning, match="No tier lists 'b', 'c', 'd', so they come before"):
        fit = dw.fit(FRAME, "learn", "map", dw.Prior(c=2), tiers=[["weight"], ["a"]], effort=0.1)
    assert fit.order[3:] == ("weight", "a")
