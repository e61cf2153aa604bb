"""A fit's network and its overview as SVG, which needs no plotting library."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import direction_texts, learned_order, strongest_edges
from dagw_jax.report.markup import escape
from dagw_jax.report.placement import HALF_HEIGHT, MARGIN, place_labels

POSITIVE, NEGATIVE = "#1f6fb2", "#c8551b"
MOST_NODES = 40  # that a network shows
_MOST_EDGES = 70
_LABEL_LENGTH = 18
_SURE = 0.9  # an edge with a lower probability is dashed
_HEAD_LENGTH, _HEAD_HALF_WIDTH = 10, 4  # of an arrow, in pixels
_BLOCKS = 64  # along each side of the overview


class Drawing(NamedTuple):
    """A picture that notebooks show by themselves. `svg` is its text, ready to write to a file."""

    svg: str
    caption: str

    def _repr_svg_(self) -> str:
        return self.svg


class _Box(NamedTuple):
    """A variable in the picture."""

    name: str
    centre: Float[np.ndarray, " 2"]
    half_width: float

    def reach(self, direction: Float[np.ndarray, " 2"]) -> float:
        """The distance from the centre to the border along a unit vector."""
        across, down = np.maximum(np.abs(direction), 1e-9)
        return min(self.half_width / across, HALF_HEIGHT / down)


def _svg(width: float, height: float, title: str, parts: list[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" '
        f'width="{width:.0f}" role="img" aria-label="{title}" font-family="sans-serif" '
        f'font-size="12" text-anchor="middle"><rect width="100%" height="100%" fill="white"/>'
        f"{''.join(parts)}</svg>"
    )


def _ends(edges: list[Edge]) -> set[str]:
    return {name for edge in edges for name in (edge.parent, edge.child)}


def _strongest_part(fit: Fit) -> list[Edge]:
    """Grow around the strongest edges, so that the part shown hangs together."""
    ranked = strongest_edges(fit)
    if len(ranked) <= _MOST_EDGES and len(_ends(ranked)) <= MOST_NODES:
        return ranked
    pool = ranked[: max(len(ranked) // 4, _MOST_EDGES)]
    shown: list[Edge] = []
    while pool and len(nodes := _ends(shown)) < MOST_NODES - 1 and len(shown) < _MOST_EDGES:
        touching = (i for i, edge in enumerate(pool) if edge.parent in nodes or edge.child in nodes)
        shown.append(pool.pop(next(touching, 0)))
    return shown


def _label(name: str) -> str:
    return name if len(name) <= _LABEL_LENGTH else name[: _LABEL_LENGTH - 1] + "…"


def _half_width(label: str) -> float:
    """An estimate in pixels, since SVG cannot measure text before it is shown."""

    def of_letter(letter: str) -> float:
        if letter.isupper():
            return 4.2
        return 3.4 if letter.isascii() else 5.5

    return 9 + sum(map(of_letter, label))


def _node(box: _Box) -> str:
    x, y = box.centre
    return (
        f"<g><title>{escape(box.name)}</title>"
        f'<rect x="{x - box.half_width:.1f}" y="{y - HALF_HEIGHT:.1f}" '
        f'width="{2 * box.half_width:.1f}" height="{2 * HALF_HEIGHT}" rx="6" '
        'fill="#f4f6f8" stroke="#8a94a0"/>'
        f'<text x="{x:.1f}" y="{y + 4:.1f}">{escape(_label(box.name))}</text></g>'
    )


def _arrow(edge: Edge, parent: _Box, child: _Box, directions: str) -> str:
    along = (child.centre - parent.centre) / np.linalg.norm(child.centre - parent.centre)
    across = np.array([-along[1], along[0]])
    start = parent.centre + along * parent.reach(along)
    tip = child.centre - along * (child.reach(along) + 1)
    head_size = 1 if edge.oriented else 0
    base = tip - head_size * _HEAD_LENGTH * along
    side = head_size * _HEAD_HALF_WIDTH * across
    head = " ".join(f"{x:.1f},{y:.1f}" for x, y in (tip, base + side, base - side))
    colour = POSITIVE if edge.coefficient > 0 else NEGATIVE
    dashes = ' stroke-dasharray="5 3"' if edge.probability < _SURE else ""
    title = (
        f"{edge.parent} {'→' if edge.oriented else '–'} {edge.child}: {edge.coefficient:.3g}, "
        f"probability {edge.probability:.2f}{directions}"
    )
    return (
        f'<g opacity="0.85"><title>{escape(title)}</title><path d="M{start[0]:.1f} {start[1]:.1f}'
        f'L{base[0]:.1f} {base[1]:.1f}" stroke="{colour}" stroke-width="1.5"{dashes}/>'
        f'<polygon points="{head}" fill="{colour}"/></g>'
    )


def _caption(fit: Fit, shown: list[Edge]) -> str:
    sentences = ["Blue is a positive coefficient and orange a negative one."]
    if any(edge.probability < _SURE for edge in shown):
        sentences.append(f"Dashes mark a probability below {_SURE}.")
    if learned_order(fit):
        sentences.append("A line with no arrowhead has a direction that is in doubt.")
    if len(shown) < len(fit.edges):
        sentences.insert(0, f"The strongest part: {len(shown)} of {len(fit.edges):,} edges.")
    elif unjoined := len(fit.names) - len(_ends(shown)):
        sentences.append(f"Variables without an edge ({unjoined}) are not drawn.")
    return " ".join(sentences)


def draw_network(fit: Fit) -> Drawing:
    """The selected graph, or its strongest part if it has more than 40 variables or 70 edges."""
    edges = _strongest_part(fit)
    if not edges:
        text = '<text x="150" y="25">No edge was selected.</text>'
        return Drawing(_svg(300, 40, "network", [text]), "")
    joined = _ends(edges)
    names = [name for name in fit.order if name in joined]
    half_widths = np.array([_half_width(_label(name)) for name in names])
    centres = place_labels(names, [(edge.parent, edge.child) for edge in edges], half_widths)
    boxes = {name: _Box(name, *place) for name, *place in zip(names, centres, half_widths)}
    parts = [
        _arrow(edge, boxes[edge.parent], boxes[edge.child], directions)
        for edge, directions in zip(edges, direction_texts(fit, edges))
    ]
    parts += map(_node, boxes.values())
    width = np.max(centres[:, 0] + half_widths) + MARGIN
    height = np.max(centres[:, 1]) + HALF_HEIGHT + MARGIN
    return Drawing(_svg(width, height, "network", parts), _caption(fit, edges))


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
    parts = ['<path d="M44 40h448v448z" fill="#f4f6f8"/>']
    parts += [
        f'<rect x="{44 + j * cell:.1f}" y="{40 + i * cell:.1f}" width="{cell:.1f}" '
        f'height="{cell:.1f}" fill="{POSITIVE}" '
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
    return Drawing(_svg(510, 496, "overview of all edges", parts), caption)
