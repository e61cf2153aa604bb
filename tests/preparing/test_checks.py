import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from benchmarks import distortions
from benchmarks.designs import DESIGNS
from dagw_jax.fitting import pipeline
from dagw_jax.preparing.checks.examining import Examination
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.tables import table as tables
from dagw_jax.tables.reading import as_table

CASES = {
    name: case
    for group in distortions.DISTORTIONS.values()
    for name, case in group.items()
    if case[1] - {"nonlinear"}
}
X, _ = distortions.clean(12, 200, 0)


def only(findings, kind):
    (finding,) = findings
    assert finding.kind == kind
    return finding


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("p, n", [(60, 150), (90, 70)])
def test_each_distortion_is_named(name, p, n):
    distort, right = CASES[name]
    x = distort(distortions.clean(p, n, 0)[0], np.random.default_rng(1))
    assert right & {finding.kind for finding in dw.check(x)}


@pytest.mark.parametrize("name", [name for name in DESIGNS if "contaminated" not in name])
def test_clean_designs_have_no_finding(name):
    assert dw.check(DESIGNS[name](0)[0]) == ()


def test_the_collinearity_that_a_graph_makes_is_no_factor_and_no_copy():
    assert dw.check(dw.simulate(2000, 100).data) == ()
    assert dw.check(DESIGNS["hubs (p=300, n=100)"](158)[0]) == ()  # two columns drive the rest


def test_wild_rows_and_cells_are_listed_and_named_as_the_file_counts_them(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"), copy=True)
    frame.loc[7] = 6 * (-1.0) ** np.arange(12)
    frame.loc[20, "c"] = 15
    frame.to_csv(tmp_path / "table.csv", index=False)
    finding = only(dw.check(dw.read_table(tmp_path / "table.csv")), "outliers")
    assert (finding.rows, finding.columns) == ((7, 20), ("c",))
    for words in "1 wild row (line 9)", "'c' in line 22", "outliers=True", "--outliers":
        assert words in finding.message


def test_a_cell_is_wild_if_only_its_row_says_so():
    x = X.copy()
    x[:, 5] = x[:, 4] + 0.15 * x[:, 5]
    row = np.argmin(abs(x[:, 4] - 1))
    x[row, 5] = -1
    assert only(dw.check(x), "outliers").rows == (row,)


def test_codes_are_found_even_where_they_fill_most_of_a_column_but_counts_may_reach_99():
    x = X.copy()
    x[:120, 3], x[5, 8] = -999, 9999
    finding = only(dw.check(x[np.random.default_rng(0).permutation(200)]), "outliers")
    assert finding.columns == ("x3", "x8") and "9999 or -999" in finding.message
    counts = np.round(10 * np.exp(0.8 * X))
    counts[counts[:, 0].argmax(), 0] = 99
    assert not any("code" in finding.message for finding in dw.check(counts))


def test_a_long_table_is_read_in_blocks_and_its_last_rows_count(tmp_path, monkeypatch):
    x = dw.simulate(6, 50_000, parents=1).data
    x[40_123, 2], x[49_000] = 60, x[3]
    np.save(tmp_path / "long.npy", x)
    sizes, block = [], tables.Cells.block

    def spy(cells, rows):
        sizes.append((part := block(cells, rows)).size)
        return part

    monkeypatch.setattr(tables, "_BLOCK_CELLS", 6000)
    monkeypatch.setattr(tables.Cells, "block", spy)
    wild, repeated = dw.check(np.load(tmp_path / "long.npy", mmap_mode="r"))
    assert (wild.rows, wild.columns, repeated.rows) == ((40_123,), ("x2",), (49_000,))
    assert max(sizes) <= 2048 * 6


def test_equal_rows_of_few_values_are_chance_and_a_sorted_table_is_no_series():
    assert [finding.kind for finding in dw.check((X[:, :4] > 0) * 1.0)] == ["discrete"]
    assert dw.check(X[X[:, 6].argsort()]) == ()


def test_batches_in_runs_are_factors_and_no_series():
    x, _ = distortions.clean(40, 200, 0)
    shifts = np.random.default_rng(0).normal(size=(3, 40))
    only(dw.check(x + shifts[np.arange(200) * 3 // 200]), "factors")


@pytest.mark.parametrize("p, n", [(12, 200), (300, 60)])
def test_near_copies_and_sums_are_named(p, n):
    x, _ = distortions.clean(p, n, 0)
    noise = 0.02 * np.random.default_rng(1).normal(size=n)
    copied, summed = x.copy(), x.copy()
    copied[:, -1] = 5 - 3 * x[:, 2] + noise
    copied[::7, 2] = np.nan
    assert only(dw.check(copied), "collinear").columns == ("x2", f"x{p - 1}")
    summed[:, 9] = 100 - x[:, [1, 4, 6]].sum(axis=1) + noise
    assert only(dw.check(summed), "collinear").columns == ("x1", "x4", "x6", "x9")
    shares = x - x.mean(axis=1, keepdims=True)
    assert len(only(dw.check(shares), "collinear").columns) == p


@pytest.mark.parametrize("words", ["curve with", "change in size with"])
def test_curved_and_uneven_residuals_need_the_fit(words):
    x, _ = distortions.clean(8, 600, 0)
    curved = x[:, 7] + 0.3 * x[:, 1] ** 2
    uneven = x[:, 1] + x[:, 7] * np.exp(0.3 * x[:, 1])
    x[:, 7] = curved if words == "curve with" else uneven
    assert "nonlinear" not in {finding.kind for finding in dw.check(x)}
    finding = dw.fit(x).checks[-1]
    assert finding.kind == "nonlinear" and words in finding.message
    assert "'x7' with 'x1'" in finding.message


def test_a_factor_in_the_last_columns_of_a_wide_table_shows_in_the_residuals():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 700))
    x[:, 550:] += 0.6 * rng.normal(size=(100, 1))
    examination = Examination(Excerpt.of(as_table(x), np.arange(700)))
    assert examination.before_search == ()
    finding = only(examination.with_graph(np.arange(700), np.full((700, 1), 700)), "factors")
    assert np.mean([int(name[1:]) >= 550 for name in finding.columns]) > 0.95


@pytest.mark.parametrize("loading, expected", [(0.0, []), (0.5, ["factors"])])
def test_the_missed_children_of_an_early_hub_are_no_factor_and_hide_none(loading, expected):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 1000))
    x[:, 1:100] += x[:, :1]
    x[:, 550:750] += x[:, :1]
    x[:, 800:] += loading * rng.normal(size=(100, 1))
    graph = np.full((1000, 1), 1000)
    graph[1:100] = 0
    examination = Examination(Excerpt.of(as_table(x), np.arange(1000)))
    found = examination.with_graph(np.arange(1000), graph)
    assert examination.before_search == () and [finding.kind for finding in found] == expected
    assert all(int(name[1:]) >= 800 for finding in found for name in finding.columns[:20])


def test_findings_are_ranked_shown_and_saved_and_do_not_change_the_fit(tmp_path, monkeypatch):
    x = np.exp(X)
    x[:, 0] = X[:, 0] > 0
    x[::9, 5] = -999
    fit = dw.fit(x, order=range(12)[::-1])
    assert [finding.kind for finding in fit.checks][:3] == ["outliers", "skew", "discrete"]
    assert fit.checks[2].columns == ("x0",) and fit.warnings == ()
    fit.save(tmp_path / "model.npz")
    assert dw.load(tmp_path / "model.npz").checks == fit.checks
    dw.write_report(fit, tmp_path / "report.html")
    assert "--transform power" in str(fit)
    assert "--transform power" in (tmp_path / "report.html").read_text("utf-8")
    monkeypatch.setattr(pipeline, "Examination", lambda *tables: None)
    assert dw.fit(x, order=range(12)[::-1]).edges == fit.edges


def test_check_takes_what_fit_refuses_but_for_infinite_cells():
    x = X.copy()
    x[:, 1], x[:, 2], x[3] = 4, np.nan, np.nan
    assert only(dw.check(x), "discrete").columns == ("x1",)
    x[5, 5] = np.inf
    with pytest.raises(ValueError, match=r"Infinite values in 'x5' \(row 5\)"):
        dw.check(x)


def test_check_says_what_repairs_would_leave():
    x = np.exp(X[:, :6])
    x[:, 0] = X[:, 0] > 0
    adjust = dw.Adjust({"x1": "log", "x2": "log", "x3": "log"})
    left = dw.check(x, adjust=adjust)
    assert {name for finding in left for name in finding.columns} == {"x0", "x4", "x5"}
    assert left == tuple(one for one in dw.fit(x, adjust=adjust).checks if one.kind != "nonlinear")
    with pytest.raises(ValueError, match="do not fit float64"):
        dw.check(x * 1e300)
