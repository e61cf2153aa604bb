"""Where the labels of a small network go, in pixels."""

import math

import numpy as np
from jaxtyping import Float

HALF_HEIGHT = 12  # of a label
MARGIN = 12  # around the picture

_DENSE = 1.8  # edges a node, from which a circle is easier to read than a stress layout
_GAP_ACROSS, _GAP_DOWN = 26, 24  # between labels
_SEPARATION_ROUNDS = 200

Points = Float[np.ndarray, "nodes 2"]


def _on_a_circle(count: int) -> Points:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = 50 + 15 * count
    return np.column_stack([1.4 * np.sin(angles), -np.cos(angles)]) * radius


def _by_stress(names: list[str], edges: list[tuple[str, str]]) -> Points:
    import networkx as nx  # slow to import, so only where it is needed

    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from(edges)
    distance = nx.floyd_warshall_numpy(graph)
    between_components = distance[np.isfinite(distance)].max() / 2 + 2
    distance[np.isinf(distance)] = between_components
    lengths = {name: dict(zip(names, row)) for name, row in zip(names, distance)}
    points = np.array(list(nx.kamada_kawai_layout(graph, lengths).values()))
    return points * (np.array([80, 58]) * math.sqrt(len(names)))


def _separated(points: Points, half_widths: Float[np.ndarray, " nodes"]) -> Points:
    """Push labels that overlap apart."""
    across = half_widths[:, None] + half_widths + _GAP_ACROSS
    down = np.full_like(across, 2 * HALF_HEIGHT + _GAP_DOWN)
    room = np.stack([across, down], axis=2)
    for _ in range(_SEPARATION_ROUNDS):
        gaps = (points[:, None] - points) / room
        length = np.maximum(np.linalg.norm(gaps, axis=2, keepdims=True), 1e-9)
        overlap = np.maximum(1 - length, 0)
        points = points + np.sum(gaps / length * overlap * room, axis=1) / 4
    return points


def place_labels(
    names: list[str], edges: list[tuple[str, str]], half_widths: Float[np.ndarray, " nodes"]
) -> Points:
    """The centre of each label, measured from the picture's top left corner."""
    if len(edges) > _DENSE * len(names) or len(names) <= 3:
        points = _on_a_circle(len(names))
    else:
        points = _by_stress(names, edges)
    points = _separated(points, half_widths)
    left = np.min(points[:, 0] - half_widths)
    top = np.min(points[:, 1]) - HALF_HEIGHT
    return points - [left, top] + MARGIN
