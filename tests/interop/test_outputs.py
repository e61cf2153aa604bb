import shutil
from xml.etree import ElementTree

import networkx as nx
import pandas as pd
import pydot
import pytest

import dagw_jax as dw

NAMES = ["</script><b>x", 'a "b" \\', "<img src=x onerror=alert(1)>", "Größe & $more", "plain"]


@pytest.fixture(scope="module")
def fit():
    data = dw.simulate(5, 200, parents=2, weights=(0.6, 0.9)).data
    return dw.fit(pd.DataFrame(data, columns=NAMES), effort=0.1)


def test_exports_keep_names_and_values(fit, tmp_path):
    dw.write_graphml(fit, tmp_path / "graph")
    for graph in dw.to_networkx(fit), nx.read_graphml(tmp_path / "graph"):
        assert list(graph) == NAMES
        assert {(a, b, *d.values()) for a, b, d in graph.edges(data=True)} == set(fit.edges)
    for backend in ("pandas", "polars"):
        frame = dw.to_frame(fit, backend)
        assert list(frame["parent"]) == [edge.parent for edge in fit.edges]
        assert (
            (frame["lower"] < frame["coefficient"]) & (frame["coefficient"] < frame["upper"])
        ).all()
    (dot,) = pydot.graph_from_dot_data(dw.to_dot(fit))
    assert (len(dot.get_nodes()), len(dot.get_edges())) == (5, len(fit.edges))


def test_names_stay_text_in_pictures_and_notebooks(fit):
    assert set(NAMES) <= set(ElementTree.fromstring(dw.draw_network(fit).svg).itertext())
    assert (
        len(ElementTree.fromstring(dw.draw_overview(fit).svg).findall("{*}rect"))
        == len(fit.edges) + 1
    )
    assert "<img" not in fit._repr_html_() and "&lt;img" in fit._repr_html_()


def test_the_reports_search_box_filters_edges_in_a_browser(fit, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    dw.write_report(fit, tmp_path / "report.html")
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        rows = page.locator("#edges tbody tr")
        assert rows.count() == len(fit.edges) and page.locator("img, b").count() == 0
        page.fill("#search", "GRÖ")
        assert 0 < rows.count() == sum(NAMES[3] in edge[:2] for edge in fit.edges) < len(fit.edges)
        assert all(NAMES[3] in text for text in rows.all_inner_texts())
        assert len(requests) == 1
