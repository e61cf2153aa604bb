"""Each finding's picture shows its fault."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dagw_jax as dw
from dagw_jax.preparing.pictures import MOST_DOTS
from tests.preparing.repairs import repairs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def x():
    return dw.simulate(12, 300, parents=1, weights=(0.3, 0.6), seed=4).data.copy()


def panels(findings, kind):
    return next(finding for finding in findings if finding.kind == kind).picture.panels


def marked_rows(panel):
    return [panel.x[index] for index in panel.marked]


def skewness(panel):
    centres = (np.array(panel.x[1:]) + panel.x[:-1]) / 2
    return stats.skew(np.repeat(centres, np.array(panel.y, int)))


def test_skew_is_shown_before_and_after_both_as_a_finding_and_as_a_repair(x):
    x[:, 3] = np.exp(x[:, 3])
    (repaired,) = repairs(x, dw.Adjust({"x3": "log"})).pictures
    for before, after in panels(dw.check(x), "skew"), repaired.panels:
        assert before.x_label == "x3" and skewness(before) > 2 > 0.4 > abs(skewness(after))
    np.testing.assert_array_equal(repaired.panels[0].y, np.histogram(x[:, 3], 30)[0])


def test_wild_rows_and_cells_are_marked_at_their_lines_of_the_file(x, tmp_path):
    x[[7, 150]] = 6 * np.random.default_rng(0).standard_normal((2, 12))
    x[200, 4] = 15
    pd.DataFrame(x).add_prefix("v").to_csv(tmp_path / "table.csv", index=False)
    table = dw.read_table(tmp_path / "table.csv")
    repaired = repairs(table, dw.Adjust(outliers=True))
    for rows, cells in panels(dw.check(table), "outliers"), repaired.pictures[0].panels:
        assert marked_rows(rows) == [9, 152] and marked_rows(cells) == [202]
        for panel in rows, cells:
            assert set(np.argsort(panel.y)[-len(panel.marked) :]) == set(panel.marked)


def test_a_long_table_keeps_its_wild_cell_among_few_dots():
    x = np.random.default_rng(0).standard_normal((50_000, 3))
    x[1234, 1] = 30
    (panel,) = panels(dw.check(x), "outliers")
    assert marked_rows(panel) == [1234] and len(panel.x) == MOST_DOTS
    assert f"{MOST_DOTS} of 50,000" in panel.x_label


def test_codes_and_copies_are_marked(x):
    copied = x.copy()
    copied[[50, 90]] = x[3]
    assert marked_rows(*panels(dw.check(copied), "dependent rows")) == [50, 90]
    x[::30, 2] = -999
    assert marked_rows(*panels(dw.check(x), "outliers")) == list(range(0, 300, 30))


def test_residuals_along_the_rows_show_their_runs(x):
    for row in range(1, len(x)):
        x[row] += 0.7 * x[row - 1]
    along, against = panels(dw.check(x), "dependent rows")
    assert along.x == tuple(range(300)) and np.corrcoef(along.y[1:], along.y[:-1])[0, 1] > 0.6
    assert np.corrcoef(against.x, against.y)[0, 1] > 0.6


def test_the_factor_follows_the_batches():
    x = dw.simulate(40, 300, parents=1, weights=(0.3, 0.6)).data
    batch = np.arange(300) >= 150
    along, _ = panels(dw.check(x + np.outer(batch, np.resize([2, -2, 1], 40))), "factors")
    assert abs(np.corrcoef(along.y, batch)[0, 1]) > 0.9


def test_a_copy_lies_on_a_line_and_is_not_called_curved(x):
    x[:, 9] = 5 - 2 * x[:, 2]
    checks = dw.fit(x).checks
    (panel,) = panels(checks, "collinear")
    np.testing.assert_allclose(panel.x, panel.y, atol=0.011)
    assert [finding.kind for finding in checks] == ["collinear"]


def test_a_curve_shows_in_the_residuals(x):
    x[:, 10] += 0.5 * x[:, 0] ** 2
    x[:, 11] = 2.54 * x[:, 10]  # which must not hide it
    panel, *_ = panels(dw.fit(x).checks, "nonlinear")
    assert panel.x_label == "x0" and np.corrcoef(np.square(panel.x), panel.y)[0, 1] > 0.4


def test_a_remedy_does_not_ask_for_what_has_been_done(x):
    table = pd.DataFrame(x[:, :6]).add_prefix("v").assign(who=np.arange(300) // 50)
    design, series = dw.Design(subject="who"), table.copy()
    series.iloc[:, :6] = table.iloc[:, :6].ewm(alpha=0.3).mean()
    (finding,) = dw.check(series, design)
    assert "--subject-means" in finding.remedy and "(--subject)" not in finding.remedy

    # Within subjects, ranks leave heavy tails if one subject varies much more than the others.
    table["v0"] = np.where(table.who == 2, 30, 0.1) * table.v0 + table.who
    fit = dw.fit(table, design=design, adjust=dw.Adjust("rank"))
    (skew,) = (finding for finding in fit.checks if finding.kind == "skew")
    assert "Ranks have done" in skew.remedy and "--transform" not in skew.remedy
