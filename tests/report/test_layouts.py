"""Where boxes and arrows go, with Graphviz and without it."""

import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import dagw_jax as dw
from dagw_jax.report import layers
from dagw_jax.report.diagram import Diagram
from dagw_jax.report.layout import lay_out
from dagw_jax.report.parts import main_part
from tests.report import fits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def no_graphviz(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)


@pytest.mark.parametrize("make", [fits.ordered, fits.hostile, fits.lagged, fits.large])
@pytest.mark.parametrize("has_graphviz", [True, False])
def test_boxes_stand_apart_in_layers_and_arrows_join_them(make, has_graphviz, request):
    if not has_graphviz:
        request.getfixturevalue("no_graphviz")
    fit = make()
    part = main_part(fit, fit.edges)
    layout = lay_out(fit, part)
    box = {one.name: one for one in layout.boxes}
    centres = np.array([(one.x, one.y) for one in layout.boxes])
    halves = np.array([(one.width / 2, 13) for one in layout.boxes])
    overlaps = np.all(abs(centres[:, None] - centres) < halves[:, None] + halves, axis=2)
    assert overlaps.sum() == len(centres)
    assert np.all((centres > halves) & (centres + halves < layout[:2]))

    steps = np.array([np.subtract(box[b][1:3], box[a][1:3]) for a, b, *_ in part.edges])
    assert np.all(steps > 0, axis=0).any()
    for edge, route in zip(part.edges, layout.routes):
        for end, point in (box[edge.parent], route[0]), (box[edge.child], route[-1]):
            assert np.all(abs(point - end[1:3]) < [end.width / 2 + 3, 16])


def test_the_core_install_needs_no_graphviz():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert not [name for name in project["dependencies"] if "graphviz" in name]


def test_every_picture_of_the_graph_is_drawn_without_graphviz(no_graphviz, tmp_path):
    fit = fits.lagged()
    picture = dw.draw_network(fit).svg
    assert len(ElementTree.fromstring(picture).findall(".//{*}polygon")) == len(fit.edges) == 3
    dw.write_report(fit, tmp_path / "report.html")
    assert picture in (tmp_path / "report.html").read_text("utf-8")
    drawn = dw.plot_network(fit, ax=Figure().subplots())
    assert {"a[t-2]", "a[t-1]", "a", "b", "c"} <= {text.get_text() for text in drawn.texts}
    bands = lay_out(fit, main_part(fit, fit.edges)).bands
    assert np.all(np.diff([side for band in bands for side in band[1:]]) > 0) and len(bands) == 3


def along_spline(route):
    time = np.linspace(0, 1, 20)[:, None]
    weights = np.array([1, 3, 3, 1]) * time ** np.arange(4) * (1 - time) ** np.arange(4)[::-1]
    return np.vstack([weights @ route[at : at + 4] for at in range(0, len(route) - 2, 3)])


@pytest.mark.parametrize("direction", ["TB", "LR"])
@pytest.mark.parametrize("density", [0, 0.05, 0.4])
def test_without_graphviz_no_arrow_runs_under_a_box_even_on_a_cycle(direction, density):
    rng, count = np.random.default_rng(0), 15
    sizes = np.column_stack([rng.uniform(25, 160, count), np.full(count, 26)])
    pairs = np.argwhere(np.triu(rng.random((count, count)) < density, 1))
    arrows = list(map(tuple, rng.permuted(pairs, axis=1).tolist()))
    centres, routes = layers.place(Diagram(sizes, arrows, [0] * count, direction))

    def depth_in_boxes(points):
        return np.min(sizes / 2 - abs(points[:, None] - centres), axis=2)

    overlaps = np.all(abs(centres[:, None] - centres) < (sizes[:, None] + sizes) / 2, axis=2)
    assert overlaps.sum() == count
    for arrow, route in zip(arrows, routes, strict=True):
        assert depth_in_boxes(along_spline(route)).max() < 1e-9
        np.testing.assert_allclose(depth_in_boxes(route[[0, -1]])[[0, 1], arrow], 0, atol=1e-9)
