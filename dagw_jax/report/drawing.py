"""A fit's network and its overview as SVG, which needs no plotting library."""

import math
from typing import NamedTuple

import numpy as np

from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import direction_texts
from dagw_jax.report import styles
from dagw_jax.report.diagram import Points
from dagw_jax.report.layout import Band, Box, Layout, arrowhead, lay_out, midpoint
from dagw_jax.report.markup import escape, svg
from dagw_jax.report.parts import Part, key_to, main_part

_BLOCKS = 64  # along each side of the overview


class Drawing(NamedTuple):
    """A picture that notebooks show by themselves. `svg` is its text, ready to write to a file."""

    svg: str
    caption: str

    def _repr_svg_(self) -> str:
        return self.svg


def _listed(points: Points) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _band(band: Band, height: float) -> str:
    return (
        f'<rect x="{band.left:.1f}" y="4" width="{band.right - band.left:.1f}" '
        f'height="{height - 8:.1f}" rx="8" fill="{styles.PAPER}"/>'
        f'<text x="{(band.left + band.right) / 2:.1f}" y="24">{band.label}</text>'
    )


def _box(box: Box) -> str:
    return (
        f"<g><title>{escape(box.name)}</title>"
        f'<rect x="{box.x - box.width / 2:.1f}" y="{box.y - styles.BOX_HEIGHT / 2:.1f}" '
        f'width="{box.width:.1f}" height="{styles.BOX_HEIGHT}" rx="6" '
        f'fill="white" stroke="{styles.BORDER}"/>'
        f'<text x="{box.x:.1f}" y="{box.y + 4.5:.1f}">{escape(styles.label(box.name))}</text></g>'
    )


def _arrow(edge: Edge, strength: float, route: Points, directions: str) -> str:
    colour, width = styles.colour(strength), styles.line_width(strength)
    title = (
        f"{edge.parent} {'→' if edge.oriented else '–'} {edge.child}: {edge.coefficient:.3g}, "
        f"probability {edge.probability:.2f}{directions}"
    )
    path = f"M{_listed(route[:1])}C{_listed(route[1:-1])}"
    if not edge.oriented:
        path += f"L{_listed(route[-1:])}"
    dashes = " ".join(map(str, styles.dashes(edge.probability))) or "none"
    shapes = [
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.1f}" '
        f'stroke-dasharray="{dashes}"/>'
    ]
    if edge.oriented:
        shapes.append(f'<polygon points="{_listed(arrowhead(route, width))}" fill="{colour}"/>')
    if strength < 0:
        x, y = midpoint(route)
        shapes.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{styles.SIGN_RADIUS}" fill="white" '
            f'stroke="{colour}"/><path d="M{x - 3:.1f} {y:.1f}h6" stroke="{styles.INK}"/>'
        )
    return f"<g><title>{escape(title)}</title>{''.join(shapes)}</g>"


def draw_part(fit: Fit, part: Part, layout: Layout) -> Drawing:
    """As it is laid out."""
    if not part.names:
        text = '<text x="150" y="25">No edge was selected.</text>'
        return Drawing(svg(300, 40, "network", [text]), "")
    strengths, texts = fit.standardized_coefficients(part.edges), direction_texts(fit, part.edges)
    shapes = [_band(band, layout.height) for band in layout.bands]
    shapes += map(_arrow, part.edges, strengths, layout.routes, texts)
    shapes += map(_box, layout.boxes)
    return Drawing(svg(layout.width, layout.height, "network", shapes), key_to(fit, part))


def draw_network(fit: Fit) -> Drawing:
    """The selected graph, or its strongest part if it has more than 40 variables or 70 edges."""
    part = main_part(fit, fit.edges)
    return draw_part(fit, part, lay_out(fit, part))


def draw_overview(fit: Fit) -> Drawing:
    """Where all selected edges lie along the order, as counts in a grid of blocks."""
    size = len(fit.names)
    place = {name: index for index, name in enumerate(fit.order)}
    block = math.ceil(size / _BLOCKS)
    counts = np.zeros((math.ceil(size / block),) * 2)
    for edge in fit.edges:
        counts[place[edge.parent] // block, place[edge.child] // block] += 1
    cell = 448 / len(counts)
    most = max(counts.max(), 1)
    parts = [f'<path d="M44 40h448v448z" fill="{styles.PAPER}"/>']
    parts += [
        f'<rect x="{44 + j * cell:.1f}" y="{40 + i * cell:.1f}" width="{cell:.1f}" '
        f'height="{cell:.1f}" fill="{styles.POSITIVE}" '
        f'opacity="{math.sqrt(counts[i, j] / most):.2f}"/>'
        for i, j in np.argwhere(counts)
    ]
    parts += [
        '<text x="268" y="14">child’s place in the order</text>',
        '<text transform="translate(14 264) rotate(-90)">parent’s place in the order</text>',
        f'<text x="48" y="33">1</text><text x="484" y="33">{size}</text>',
        f'<text x="30" y="50">1</text><text x="26" y="488">{size}</text>',
    ]
    caption = (
        f"All {len(fit.edges):,} edges, in blocks of {block} by {block} variables. "
        f"The darkest block holds {most:.0f}."
    )
    return Drawing(svg(510, 496, "overview of all edges", parts), caption)
