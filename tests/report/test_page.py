"""What the report says before anyone touches it, and the numbers behind it."""

import html
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.report import listing
from tests.report import fits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def page_of(tmp_path):
    def write(fit, **options):
        dw.write_report(fit, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text("utf-8")

    return write


def opening(page):
    return html.unescape(re.sub("<[^>]*>", "", page[page.index("<header>") : page.index("<main>")]))


def test_it_opens_with_the_counts_and_each_remedy(page_of):
    fit = fits.hostile()
    text = opening(page_of(fit))
    chances = np.array([edge.probability for edge in fit.edges])
    assert f"{np.sum(chances >= 0.95)} of {len(chances)} edges are at least 95% sure" in text
    assert f"{np.sum(1 - chances):.1f} (" in text and "Do not take these edges" in text
    assert all(finding.remedy and finding.remedy in text for finding in fit.checks)


def test_no_finding_is_good_news_only_if_the_table_was_checked(page_of):
    table = fits.table(list("abcd"))
    assert "found nothing wrong" in opening(page_of(dw.fit(table)))
    pairs = dw.fit(table[:30].assign(who=np.arange(30) // 2), design=dw.Design(subject="who"))
    for fit in dw.fit(table[:10]), dw.fit(table.cov(), n=40), pairs:
        assert "No check of the table" in opening(page_of(fit))


def test_the_pictures_of_the_table_can_be_left_out(page_of):
    fit = fits.hostile()
    charts = sum(len(finding.picture.panels) for finding in fit.checks)
    assert page_of(fit).count("<svg") - page_of(fit, pictures=False).count("<svg") == charts > 1
    assert "<figure" not in page_of(fit, pictures=False)
    for chart in re.findall("<svg.*?</svg>", page_of(fit), re.DOTALL):
        assert "nan" not in "".join(e.get("d", "") for e in ElementTree.fromstring(chart).iter())


def test_the_slider_stops_short_where_the_page_would_grow_too_large(page_of, monkeypatch):
    fit = fits.ordered()
    monkeypatch.setattr(listing, "_MOST_EDGES", len(fit.edges) + 2)
    data = json.loads(re.search('application/json">(.*?)</script>', page_of(fit))[1])
    least, count = data["sliders"]["probability"][0]
    assert 0.05 < least <= 0.5 and count == np.sum(fit.edge_probabilities >= least)
    assert count <= len(data["edges"]["parent"]) <= len(fit.edges) + 2


@pytest.mark.parametrize("standardize", [True, False])
def test_standardised_coefficients_are_those_of_standardised_columns(standardize):
    table = fits.table(list("abcde"), 2000)
    fit = dw.fit(table, standardize=standardize, prior=dw.Prior(1e-6, edge_probability=0.01))
    scaled = (table - table.mean()) / table.std()
    for edge, found in zip(fit.edges, fit.standardized_coefficients(), strict=True):
        parents = [other.parent for other in fit.edges if other.child == edge.child]
        expected = np.linalg.lstsq(scaled[parents], scaled[edge.child])[0]
        assert found == pytest.approx(expected[parents.index(edge.parent)], abs=0.01)
    assert len(fit.edges) > 4


def test_a_rate_needs_probabilities():
    with pytest.raises(ValueError, match="'lasso' gives no probabilities"):
        dw.to_frame(fits.large(), fdr=0.1)
