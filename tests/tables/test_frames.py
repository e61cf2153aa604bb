"""Every kind of frame gives the same numbers under the same names."""

import pickle
from decimal import Decimal

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray

import dagw_jax as dw
from dagw_jax.interop.sklearn import DagWishartCovariance
from dagw_jax.tables.reading import as_table

X = dw.simulate(4, 40, parents=2, weights=(0.6, 0.9)).data
FRAME = pd.DataFrame(X, columns=list("abcd"))
QUICK = dict(method="exact", prior=dw.Prior(b=5))
GRADES = ["low", "mid", "high"]
KINDS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "reader": lambda frame: pa.Table.from_pandas(frame).to_reader(),
    "records": lambda frame: frame.to_records(index=False),
    "dict": lambda frame: frame.to_dict("list"),
}


@pytest.fixture(scope="module")
def fit():
    return dw.fit(FRAME, **QUICK)


@pytest.mark.parametrize("kind", KINDS)
def test_frames_are_matched_by_name_whatever_else_they_hold(fit, kind):
    frame = FRAME.iloc[::-1, ::-1].sample(frac=1, random_state=0)
    expected = fit.log_likelihood(frame[list("abcd")].to_numpy())
    np.testing.assert_allclose(fit.log_likelihood(KINDS[kind](frame.assign(id="x"))), expected)
    again = dw.fit(KINDS[kind](frame), list("abcd"), **QUICK)
    assert again.names == tuple("dcba")
    np.testing.assert_allclose(again.covariance[::-1, ::-1], fit.covariance)
    with pytest.raises(ValueError, match="lack the columns 'b'"):
        fit.predict(KINDS[kind](frame.rename(columns={"b": "e"})))


def test_a_stored_pandas_index_is_no_variable():
    table = pa.Table.from_pandas(FRAME.sample(frac=1, random_state=0))
    assert as_table(table).names == as_table(pl.from_arrow(table)).names == tuple("abcd")
    with pytest.warns(UserWarning, match="'a' labels the rows"):
        assert as_table(pa.Table.from_pandas(FRAME.set_index("a"))).names == tuple("bcd")


@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.coo_array, np.asarray])
def test_sparse_matrices_and_anndata_fit_as_dense_arrays_do(form):
    counts = np.maximum(np.round(3 * X), 0).astype(np.int32)
    expected = dw.fit(counts.astype(float), **QUICK)
    np.testing.assert_allclose(dw.fit(form(counts), **QUICK).covariance, expected.covariance)
    stored = counts if form is np.asarray else form(counts).tocsc()
    annotated = anndata.AnnData(stored, var=pd.DataFrame(index=list("abcd")))
    fit = dw.fit(annotated, **QUICK)
    assert fit.names == tuple("abcd")
    for rows in annotated[:, ::-1], form(counts):
        np.testing.assert_allclose(fit.log_likelihood(rows), expected.log_likelihood(counts))


@pytest.mark.parametrize(
    "column",
    [
        pd.arrays.SparseArray([1.0, np.nan, 0]),
        [Decimal("1.0"), None, Decimal(0)],
        np.array([1, np.nan, 0], ">f8"),
        [True, None, False],
        pd.array([True, None, False], "boolean"),
        pd.array([1, None, 0], "Int8"),
        pd.array([1, None, 0], "float[pyarrow]"),
        np.array([1, pd.NA, np.False_], object),
        pd.Categorical(["high", None, "low"], ["low", "high"], ordered=True),
        pd.Categorical([1, None, 0], [-5, 0, 1], ordered=True),
    ],
)
def test_unusual_columns_keep_their_values(column):
    frame = pd.DataFrame({"a": column, "b": [4, 5, 6]})
    frames = [frame]
    if not isinstance(column, (np.ndarray, pd.arrays.SparseArray)):  # which Arrow does not take
        frames.append(pa.Table.from_pandas(frame))
    if isinstance(column, list):
        frames.append(pl.DataFrame({"a": column, "b": [4, 5, 6]}))
    for data in frames:
        np.testing.assert_array_equal(as_table(data).values, [[1, 4], [np.nan, 5], [0, 6]])


@pytest.mark.parametrize(
    "column",
    [pd.Categorical([1, 2, 3]), ["1", "2", "3"], pd.date_range("2024", periods=3), [1j, 2, 3]],
)
def test_what_is_no_real_number_is_refused(column):
    with pytest.raises(ValueError, match="not numeric: 'a'"):
        as_table(pd.DataFrame({"a": column, "b": [4, 5, 6]}))


def test_ordered_categories_keep_the_ranks_that_they_were_fitted_with(tmp_path):
    ranks = np.digitize(X[:, 0], [-0.5, 0.5])
    graded = FRAME.assign(a=pd.Categorical.from_codes(ranks, GRADES, ordered=True))
    with pytest.warns(UserWarning, match="ordered categories of 'a' were fitted as their ranks"):
        dw.fit(graded, **QUICK).save(tmp_path / "model")
    fit, expected = dw.load(tmp_path / "model"), dw.fit(FRAME.assign(a=ranks), **QUICK)
    backwards = graded.assign(a=graded.a.cat.reorder_categories(GRADES[::-1]))
    plain = graded.astype({"a": str})
    enum = pl.from_pandas(plain).cast({"a": pl.Enum(GRADES[::-1])})
    for rows in backwards, plain, enum, as_table(backwards), FRAME.assign(a=ranks):
        np.testing.assert_allclose(
            fit.log_likelihood(rows), expected.log_likelihood(FRAME.assign(a=ranks))
        )
    assert fit.predict(FRAME.assign(a=1.3))[0, 0] == 1.3  # as an earlier prediction has it
    with pytest.raises(ValueError, match="'huge', but the model knows only 'low'"):
        fit.predict(plain.assign(a="huge"))
    with pytest.raises(ValueError, match="fitted on numbers"):
        expected.predict(graded)


@pytest.mark.parametrize(
    "row",
    [
        np.ma.array([1.0, 99, 2, 3], mask=[0, 1, 0, 0]),
        [np.ma.array([1, 99, 2, 3], mask=[0, 1, 0, 0])],
        [1, np.ma.masked, 2, 3],
        [1, None, 2, 3],
        pl.Series([1, None, 2, 3]),
        pd.Series({"d": 3, "c": 2, "b": None, "a": 1, "id": "x"}),
        {"d": 3, "c": 2, "b": None, "a": 1},
        np.rec.array([(3, 2, np.nan, 1)], names=list("dcba"))[0],
        xarray.DataArray([3, 2, np.nan, 1], {"variable": list("dcba")}),
    ],
)
def test_one_row_keeps_its_gaps_and_its_names(fit, row):
    np.testing.assert_allclose(fit.predict(row), fit.predict(np.array([[1, np.nan, 2, 3]])))


def test_predicting_leaves_the_callers_data_alone(fit):
    rows = np.array([[1, np.nan, 2, 3]])
    table = as_table(rows)
    fit.predict(rows), fit.predict(table)
    assert np.isnan(rows[0, 1]) and np.isnan(table.values[0, 1])


def test_columns_with_several_levels_of_labels_are_found_again():
    frame = FRAME.set_axis(pd.MultiIndex.from_product([["u", "v"], [1, 2]]), axis=1)
    fit = dw.fit(frame, tiers=[("u", 1)], required=[(("v", 1), ("u", 1))], **QUICK)
    assert fit.adjacency[2, 0]
    np.testing.assert_allclose(fit.predict(frame.assign(id="x").iloc[:, ::-1]), X)
    np.testing.assert_array_equal(fit.total_effects(("u", 2)), fit.total_effects(1))


def test_an_arrays_own_names_are_matched_too():
    fit, frame = dw.fit(X, **QUICK), pd.DataFrame(X).add_prefix("x")
    np.testing.assert_allclose(fit.predict(frame.iloc[:, ::-1]), X)
    np.testing.assert_allclose(fit.predict(FRAME), X)


def test_numeric_labels_come_before_positions_in_every_call(tmp_path):
    options = dict(prior=dw.Prior(), effort=0.1)
    frame, expected = (
        FRAME.set_axis([1, 2, 3, 4], axis=1),
        dw.fit(FRAME, required=[("a", "d")], **options),
    )
    fit = dw.fit(frame, required=[(1, 4)], **options)
    fit.save(tmp_path / "model")
    estimator = DagWishartCovariance(required=[(1, 4)], **options).fit(frame)
    assert estimator.score(frame.iloc[:, ::-1]) == pytest.approx(expected.log_likelihood(X).mean())
    from_arrow = dw.fit(pa.Table.from_pandas(frame), required=[(1, 4)], **options)
    others = (
        dw.load(tmp_path / "model"),
        pickle.loads(pickle.dumps(fit)),
        estimator.fit_,
        from_arrow,
    )
    for found in fit, *others:
        for label, name in (1, "a"), (np.int64(4), "d"), ("2", "b"):
            np.testing.assert_allclose(found.total_effects(label), expected.total_effects(name))
        draws = found.graph_draws([(1, 4), (2, 3)])["edge"]
        np.testing.assert_array_equal(draws, expected.graph_draws([(0, 3), (1, 2)])["edge"])
        np.testing.assert_allclose(
            found.intervals(0.9, [(1, 4)]), expected.intervals(0.9, [(0, 3)])
        )


def test_numbers_that_may_be_meant_the_other_way_are_not_passed_over():
    with pytest.raises(ValueError, match="0 can only be a position, but 2 is a column's label"):
        dw.fit(FRAME.set_axis([1, 2, 3, 4], axis=1), required=[(0, 2)])
    with pytest.warns(
        UserWarning, match="0 was read as a position, but 1 would be read as a label"
    ):
        dw.fit(FRAME.set_axis([1, 2, 3, 4], axis=1), **QUICK).total_effects(0)
    by_position = dw.fit(FRAME.set_axis([10, 20, 30, 40], axis=1), [3, 20, 0, 2], **QUICK)
    assert by_position.order == ("40", "20", "10", "30")
    fit = dw.fit(FRAME.set_axis(list("1234"), axis=1), **QUICK)
    with pytest.warns(UserWarning, match="1 was read as a position: the column '2'"):
        assert fit.total_effects(1)[1, 0] == 1
    with pytest.raises(ValueError, match="positions run from 0 to 3; for the name, write '4'"):
        fit.total_effects(4)


def test_a_dict_of_series_is_aligned_by_index():
    np.testing.assert_array_equal(
        as_table({"a": FRAME.a, "b": FRAME.b.sort_values()}).values, X[:, :2]
    )


def test_lists_of_named_rows_are_matched_by_name(fit):
    backwards = FRAME.iloc[:2, ::-1]
    tuples, series = list(backwards.itertuples()), [row for _, row in backwards.iterrows()]
    for rows in tuples, series, backwards.to_dict("records"), backwards.to_xarray():
        np.testing.assert_allclose(fit.predict(rows), X[:2])
    np.testing.assert_allclose(fit.predict(tuples[0]), X[:1])
    np.testing.assert_allclose(fit.predict(range(4)), [[0, 1, 2, 3]])
    with pytest.raises(ValueError, match="lack the columns 'a'"):
        fit.predict(backwards.drop(columns="a").to_dict("records"))


def test_positions_do_not_overrule_an_arrays_own_names():
    fit = dw.fit(X, **QUICK)
    with pytest.raises(ValueError, match="lack the columns 'x0'"):
        fit.predict(FRAME.set_axis(["x2", "x1", "x3", "y"], axis=1))
    np.testing.assert_allclose(fit.predict(FRAME.set_axis(["x1", "x2", "x3", "x4"], axis=1)), X)


@pytest.mark.filterwarnings("ignore:The ordered categories")
def test_categories_that_look_like_numbers_are_never_confused_with_ranks():
    def graded(levels):
        codes = np.digitize(X[:, 0], [-0.5, 0.5])
        return FRAME.assign(a=pd.Categorical.from_codes(codes, levels, ordered=True))

    assert set(as_table(graded(["10", "20", "50"])).values[:, 0]) == {10, 20, 50}
    frame = graded(["1", "2", "3+"])
    fit = dw.fit(frame, **QUICK)
    ranks = fit.predict(frame)
    np.testing.assert_array_equal(fit.predict(ranks), ranks)
    arrow_backed = pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)
    np.testing.assert_array_equal(as_table(arrow_backed).values, ranks)
    with pytest.raises(ValueError, match="could be its categories '1', '2', '3\\+' or their ranks"):
        fit.predict(pd.DataFrame(ranks, columns=fit.names))
