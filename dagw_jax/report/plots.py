"""The same pictures on a matplotlib axis. Names are never read as mathematics."""

import math
from typing import Any

import numpy as np

from dagw_jax._extras import require
from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import averages_orders
from dagw_jax.preparing.pictures import BARS, Panel, Picture
from dagw_jax.report import styles
from dagw_jax.report.diagram import Points
from dagw_jax.report.edge_table import chosen_edges
from dagw_jax.report.layout import Layout, arrowhead, lay_out, midpoint
from dagw_jax.report.markup import writable
from dagw_jax.report.parts import MOST_NODES, main_part, part_around

_PIXELS_AN_INCH, _POINTS_AN_INCH = 96, 72
_FONT_SHARE = 0.9  # matplotlib's font is wider than the one for which boxes are sized
_PANEL_INCHES = 4.2, 3.2
_PANEL_GAP = 0.14  # of the axis, for the labels of the second panel
_MOST_CELLS = 400  # along each side of the matrix
_ANY_RATE = 0.99  # selects every edge with a probability of 0.01 or more


def _axis(ax: Any, inches: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=inches, layout="constrained")[1]


def _plain(text: str) -> str:
    return writable(text).replace("$", r"\$")


def _points_a_pixel(ax: Any, layout: Layout) -> float:
    """Text and lines are sized in points, and must shrink with the picture."""
    figure = ax.figure.figure  # also above a subfigure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    room = ax.get_position(original=True).size * ax.figure.bbox.size / ax.figure.dpi
    return float(min(room / [layout.width, layout.height])) * _POINTS_AN_INCH


def _plot_arrow(ax: Any, edge: Edge, strength: float, route: Points, scale: float) -> None:
    patches, path = require("matplotlib.patches", "plot"), require("matplotlib.path", "plot").Path
    colour, width = styles.colour(strength), styles.line_width(strength)
    codes = [path.MOVETO, *[path.CURVE4] * (len(route) - 2), path.LINETO]
    end = len(route) - edge.oriented
    pattern = [length / width for length in styles.dashes(edge.probability)]
    style = dict(linewidth=width * scale, linestyle=(0, pattern) if pattern else "-")
    ax.add_patch(
        patches.PathPatch(path(route[:end], codes[:end]), fill=False, color=colour, **style)
    )
    if edge.oriented:
        ax.add_patch(patches.Polygon(arrowhead(route, width), color=colour, linewidth=0))
    if strength < 0:
        x, y = midpoint(route)
        ring = dict(facecolor="white", edgecolor=colour, linewidth=scale, zorder=2)
        ax.add_patch(patches.Circle((x, y), styles.SIGN_RADIUS, **ring))
        ax.plot([x - 3, x + 3], [y, y], color=styles.INK, linewidth=scale)


def plot_network(
    fit: Fit, around: str | None = None, *, fdr: float | None = None, ax: Any = None
) -> Any:
    """Draw the graph in layers on a matplotlib axis, and return that.

    Width is the standardised coefficient, and a negative one is orange with a minus. Dashes mark a
    probability below 0.9, dots one below 0.5, and no arrowhead a direction in doubt. Of more than
    40 variables or 70 edges it draws the strongest part, and says so in the title.

    Args:
        around: The name of a variable, to draw only its parents, children and neighbours.
        fdr: Choose the edges at this false discovery rate, in place of `fit.edges`.
        ax: By default that of a new figure.
    """
    edges = chosen_edges(fit, fdr)
    part = main_part(fit, edges) if around is None else part_around(fit, edges, around)
    layout = lay_out(fit, part)
    ax = _axis(ax, (max(layout.width / _PIXELS_AN_INCH, 4), layout.height / _PIXELS_AN_INCH + 0.4))
    ax.set(xlim=(0, layout.width), ylim=(layout.height, 0), aspect="equal")
    ax.set_title(part.caption, fontsize="small")
    ax.set_axis_off()

    scale = _points_a_pixel(ax, layout)
    text = dict(ha="center", va="center", fontsize=_FONT_SHARE * styles.FONT_SIZE * scale, zorder=4)
    for band in layout.bands:
        ax.axvspan(band.left, band.right, color=styles.PAPER, zorder=0)
        ax.text((band.left + band.right) / 2, 18, band.label, **text)
    strengths = fit.standardized_coefficients(part.edges)
    for edge, strength, route in zip(part.edges, strengths, layout.routes):
        _plot_arrow(ax, edge, strength, route, scale)
    frame = dict(facecolor="white", edgecolor=styles.BORDER, linewidth=scale, zorder=3)
    rectangle = require("matplotlib.patches", "plot").Rectangle
    for name, x, y, width in layout.boxes:
        corner = x - width / 2, y - styles.BOX_HEIGHT / 2
        ax.add_patch(rectangle(corner, width, styles.BOX_HEIGHT, **frame))
        ax.text(x, y, _plain(styles.label(name)), **text)
    return ax


def plot_probabilities(fit: Fit, *, ax: Any = None) -> Any:
    """Draw the edges' probabilities as a matrix along the order, and return the matplotlib axis.

    Beyond 400 variables, a cell shows the largest probability in a block of them.
    """
    size, place = len(fit.names), {name: index for index, name in enumerate(fit.order)}
    block = math.ceil(size / _MOST_CELLS)
    cells = np.zeros((math.ceil(size / block),) * 2)
    for edge in fit.select(_ANY_RATE):
        cell = place[edge.parent] // block, place[edge.child] // block
        cells[cell] = max(cells[cell], edge.probability)
    if is_symmetric := averages_orders(fit):
        cells = np.maximum(cells, cells.T)

    ax, end = _axis(ax, (6, 5)), len(cells) * block - 0.5
    image = ax.imshow(cells, cmap="Blues", vmin=0, vmax=1, extent=(-0.5, end, end, -0.5))
    ax.figure.colorbar(image, ax=ax, label="probability" + " either way" * is_symmetric)
    where = "'s place in the order"
    if size <= MOST_NODES:
        labels, where = [_plain(styles.label(name)) for name in fit.order], ""
        ax.set_xticks(range(size), labels, rotation=90)
        ax.set_yticks(range(size), labels)
    across, down = ("variable",) * 2 if is_symmetric else ("child", "parent")
    ax.set(xlabel=across + where, ylabel=down + where)
    return ax


def _plot_panel(ax: Any, panel: Panel) -> None:
    x, y = np.array(panel.x), np.array(panel.y)
    if panel.kind == BARS:
        ax.stairs(y, x, fill=True, color=styles.POSITIVE)
    else:
        is_marked = np.isin(np.arange(len(y)), panel.marked)
        ax.plot(x[~is_marked], y[~is_marked], ".", color=styles.POSITIVE, markersize=4)
        ax.plot(x[is_marked], y[is_marked], "x", color=styles.NEGATIVE)
    ax.set(title=_plain(panel.title), xlabel=_plain(panel.x_label), ylabel=_plain(panel.y_label))


def plot_picture(picture: Picture, *, ax: Any = None) -> Any:
    """Draw a finding's `picture`, or one of `Fit.adjustments.pictures`, and return the axis.

    Two charts stand side by side, as the `child_axes` of that matplotlib axis.
    """
    if not isinstance(picture, Picture):
        raise ValueError(
            "Give a picture, such as fit.checks[0].picture. A model that was saved in format 6 or "
            "earlier has none; dw.check on its table makes them."
        )
    count = len(picture.panels)
    ax = _axis(ax, (count * _PANEL_INCHES[0], _PANEL_INCHES[1]))
    if count == 1:
        _plot_panel(ax, picture.panels[0])
        return ax
    ax.set_axis_off()
    step = (1 + _PANEL_GAP) / count
    for index, panel in enumerate(picture.panels):
        _plot_panel(ax.inset_axes((index * step, 0, step - _PANEL_GAP, 1)), panel)
    return ax
