"""A fit's network and its overview as SVG, which needs no plotting library."""

import math
from typing import NamedTuple

import numpy as np

from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import strongest
from dagw_jax.report.markup import escape

POSITIVE, NEGATIVE = "#1f6fb2", "#c8551b"
_MOST_NODES, _MOST_EDGES, _LABEL_LENGTH, _CELLS = 40, 70, 18, 64


class Drawing(NamedTuple):
    """A picture that notebooks show by themselves. `svg` is its text, ready to write to a file."""

    svg: str
    caption: str

    def _repr_svg_(self) -> str:
        return self.svg


def _svg(width: float, height: float, title: str, parts: list[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" '
        f'width="{width:.0f}" role="img" aria-label="{title}" font-family="sans-serif" '
        f'font-size="12" text-anchor="middle"><rect width="100%" height="100%" fill="white"/>'
        f"{''.join(parts)}</svg>"
    )


def _strongest_part(fit: Fit) -> list[Edge]:
    """Grow around the strongest edges, so that the part shown hangs together."""
    ranked = strongest(fit._record, fit.edges)
    if len(ranked) <= _MOST_EDGES and len({end for e in ranked for end in e[:2]}) <= _MOST_NODES:
        return ranked
    pool, nodes = ranked[: max(len(ranked) // 4, _MOST_EDGES)], set[str]()
    shown: list[Edge] = []
    while pool and len(nodes) < _MOST_NODES - 1 and len(shown) < _MOST_EDGES:
        touching = (i for i, edge in enumerate(pool) if edge.parent in nodes or edge.child in nodes)
        shown.append(pool.pop(next(touching, 0)))
        nodes.update(shown[-1][:2])
    return shown


def _positions(nodes: list[str], edges: list[Edge], half_widths: np.ndarray) -> np.ndarray:
    """Centres in pixels: a circle for a small dense graph, and otherwise a stress layout."""
    if len(edges) > 1.8 * len(nodes) or len(nodes) <= 3:
        angles = np.linspace(0, 2 * np.pi, len(nodes), endpoint=False)
        points = np.column_stack([1.4 * np.sin(angles), -np.cos(angles)]) * (50 + 15 * len(nodes))
    else:
        import networkx as nx  # slow to import, so only where it is needed

        graph = nx.Graph()
        graph.add_nodes_from(nodes)
        graph.add_edges_from(edge[:2] for edge in edges)
        distance = nx.floyd_warshall_numpy(graph)
        distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() / 2 + 2
        lengths = {a: dict(zip(nodes, row)) for a, row in zip(nodes, distance)}
        points = np.array(list(nx.kamada_kawai_layout(graph, lengths).values()))
        points *= np.array([80, 58]) * math.sqrt(len(nodes))
    room = np.stack(
        [half_widths[:, None] + half_widths + 26, np.full((len(nodes),) * 2, 48)], axis=2
    )
    for _ in range(200):  # push overlapping labels apart
        gaps = (points[:, None] - points) / room
        length = np.maximum(np.linalg.norm(gaps, axis=2, keepdims=True), 1e-9)
        points += np.sum(gaps / length * np.maximum(1 - length, 0) * room, axis=1) / 4
    return (
        points - np.min(points - np.column_stack([half_widths, 0 * half_widths + 12]), axis=0) + 12
    )


def _arrow(edge: Edge, ends: np.ndarray, half_widths: np.ndarray) -> str:
    along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    reach = [min(w / max(abs(along[0]), 1e-9), 12 / max(abs(along[1]), 1e-9)) for w in half_widths]
    start, tip = ends[0] + along * reach[0], ends[1] - along * (reach[1] + 1)
    base, side = (
        tip - 10 * edge.oriented * along,
        4 * edge.oriented * np.array([-along[1], along[0]]),
    )
    head = " ".join(f"{x:.1f},{y:.1f}" for x, y in (tip, base + side, base - side))
    colour = POSITIVE if edge.coefficient > 0 else NEGATIVE
    dashes = ' stroke-dasharray="5 3"' * (edge.probability < 0.9)
    title = f"{edge.parent} {'–→'[edge.oriented]} {edge.child}: {edge.coefficient:.3g}"
    title += f", probability {edge.probability:.2f}"
    return (
        f'<g opacity="0.85"><title>{escape(title)}</title><path d="M{start[0]:.1f} {start[1]:.1f}'
        f'L{base[0]:.1f} {base[1]:.1f}" stroke="{colour}" stroke-width="1.5"{dashes}/>'
        f'<polygon points="{head}" fill="{colour}"/></g>'
    )


def draw_network(fit: Fit) -> Drawing:
    """The selected graph, or its strongest part if it has more than 40 variables or 70 edges."""
    edges = _strongest_part(fit)
    joined = {end for edge in edges for end in edge[:2]}
    nodes = [name for name in fit.order if name in joined]
    if not edges:
        text = '<text x="150" y="25">No edge was selected.</text>'
        return Drawing(_svg(300, 40, "network", [text]), "")
    labels = [n if len(n) <= _LABEL_LENGTH else n[: _LABEL_LENGTH - 1] + "…" for n in nodes]
    half_widths = np.array(
        [9 + sum(4.2 if c.isupper() else 3.4 if c.isascii() else 5.5 for c in s) for s in labels]
    )
    points = _positions(nodes, edges, half_widths)
    pairs = [[nodes.index(end) for end in edge[:2]] for edge in edges]
    parts = [_arrow(edge, points[pair], half_widths[pair]) for edge, pair in zip(edges, pairs)]
    parts += [
        f'<g><title>{escape(name)}</title><rect x="{x - w:.1f}" y="{y - 12:.1f}" '
        f'width="{2 * w:.1f}" height="24" rx="6" fill="#f4f6f8" stroke="#8a94a0"/>'
        f'<text x="{x:.1f}" y="{y + 4:.1f}">'
        f"{escape(label)}</text></g>"
        for name, label, (x, y), w in zip(nodes, labels, points, half_widths)
    ]
    caption = "Blue is a positive coefficient and orange a negative one."
    caption += " Dashes mark a probability below 0.9." * any(e.probability < 0.9 for e in edges)
    caption += " A line with no arrowhead cannot be oriented." * fit._record.learned
    if len(edges) < len(fit.edges):
        caption = f"The strongest part: {len(edges)} of {len(fit.edges):,} edges. {caption}"
    elif len(nodes) < len(fit.names):
        caption += f" Variables without an edge ({len(fit.names) - len(nodes)}) are not drawn."
    size = np.max(points[:, 0] + half_widths) + 12, points[:, 1].max() + 24
    return Drawing(_svg(*size, "network", parts), caption)


def draw_overview(fit: Fit) -> Drawing:
    """Where all selected edges lie along the order, as counts in a grid of blocks."""
    size, place = len(fit.names), {name: index for index, name in enumerate(fit.order)}
    block = math.ceil(size / _CELLS)
    counts = np.zeros((math.ceil(size / block),) * 2)
    for edge in fit.edges:
        counts[place[edge.parent] // block, place[edge.child] // block] += 1
    cell, most = 448 / len(counts), max(counts.max(), 1)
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
