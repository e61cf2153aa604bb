"""Placing a diagram with Graphviz's dot, which sees only numbers and never a name."""

import itertools
from typing import Any

import numpy as np

from dagw_jax.report.diagram import Diagram, Placement, Points

_POINTS_AN_INCH = 72  # Graphviz takes inches, and returns points
_GAPS = {"TB": dict(nodesep=0.3, ranksep=0.42), "LR": dict(nodesep=0.2, ranksep=0.6)}
_GAP_OF_TIMES = 1.1


def _graph(diagram: Diagram) -> Any:
    import pygraphviz  # only where something is drawn

    graph = pygraphviz.AGraph(directed=True, rankdir=diagram.direction, **_GAPS[diagram.direction])
    graph.node_attr.update(shape="box", fixedsize=True, label="")
    for node, (width, height) in enumerate(diagram.sizes / _POINTS_AN_INCH):
        graph.add_node(node, width=width, height=height)
    graph.add_edges_from(diagram.arrows)
    return graph


def _hold_times_apart(graph: Any, lags: list[int]) -> None:
    """Each step of the past is one layer, and the present's layers follow them all."""
    steps = sorted(set(lags) - {0}, reverse=True)
    layers = [[node for node, own in enumerate(lags) if own == lag] for lag in steps]
    for layer in layers:
        graph.add_subgraph(layer, rank="same")
    ties = [(earlier[0], later[0]) for earlier, later in itertools.pairwise(layers)]
    for node in (node for node, lag in enumerate(lags) if not lag):
        if all(lags[int(parent)] > steps[-1] for parent in graph.predecessors(node)):
            ties.append((layers[-1][0], node))
    graph.add_edges_from(ties, style="invis", weight=0)
    graph.graph_attr.update(ranksep=_GAP_OF_TIMES)


def _points(position: str) -> Points:
    """Graphviz lists an arrow's tip first, as `e,x,y`, and its y points up."""
    pairs = [pair.removeprefix("e,").split(",") for pair in position.split()]
    return np.roll(np.array(pairs, float), -1, axis=0) * [1, -1]


def place(diagram: Diagram, packs: bool) -> Placement:
    """In layers. If it `packs`, unconnected parts lie close together and share no layers."""
    graph = _graph(diagram)
    if any(diagram.lags):
        _hold_times_apart(graph, diagram.lags)
    if packs:
        graph.graph_attr.update(pack=12, packmode="graph")
    graph.layout("dot")
    centres = [_points(graph.get_node(node).attr["pos"]) for node in range(len(diagram.sizes))]
    routes = [_points(graph.get_edge(*arrow).attr["pos"]) for arrow in diagram.arrows]
    return Placement(np.vstack(centres), routes)
