"""A fit in a few lines of words, from what it offers in public."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dagw_jax.fitting.directions import SURE

if TYPE_CHECKING:  # a Fit prints itself with these functions
    from dagw_jax.fitting.result import Edge, Fit

WEIGHING_METHODS = "average", "exact"
_NAMES_SHOWN = 12
_EDGES_SHOWN = 5


def _abridged(names: Sequence[str]) -> str:
    if len(names) > _NAMES_SHOWN:
        names = [*names[:6], "...", *names[-2:]]
    return ", ".join(names)


def learned_order(fit: Fit) -> bool:
    """Whether the order was learned from the data."""
    return fit.settings["order"] == "learned"


def averages_orders(fit: Fit) -> bool:
    """Whether the probabilities include the doubt about the order."""
    return fit.settings.get("orders") == "averaged"


def weighs_graphs(fit: Fit) -> bool:
    """Whether the method gives probabilities, and not just one graph."""
    return fit.settings["method"] in WEIGHING_METHODS


def design_statements(fit: Fit) -> tuple[str, ...]:
    """What the rows were declared to be."""
    return fit.design.statements if fit.design else ()


def present_names(fit: Fit) -> tuple[str, ...]:
    """The table's own variables, without their past."""
    return fit.names[: len(fit.names) // (1 + (fit.design.lags if fit.design else 0))]


def scale_statement(fit: Fit) -> str:
    """On which scale the coefficients are."""
    if fit.adjustments.transforms:
        return "Coefficients of transformed columns are on the transformed scale."
    return "Coefficients are in the data's units."


def direction_columns(fit: Fit, edges: Sequence[Edge]) -> dict[str, list[float]]:
    """The columns after those, if orders are averaged over. They sum to an edge's probability."""
    if not averages_orders(fit):
        return {}
    column = {name: place for place, name in enumerate(fit.names)}
    ends = [(column[edge.parent], column[edge.child]) for edge in edges]
    chances = fit.direction_probabilities
    return {
        "direction_probability": [float(chances[a, b]) for a, b in ends],
        "reverse_probability": [float(chances[b, a]) for a, b in ends],
    }


def direction_texts(fit: Fit, edges: Sequence[Edge]) -> list[str]:
    """The same in words, to follow each edge's probability."""
    both = zip(*direction_columns(fit, edges).values())
    texts = [f" ({forward:.2f} this way, {reverse:.2f} reversed)" for forward, reverse in both]
    return texts or [""] * len(edges)


def strongest_edges(fit: Fit, edges: Sequence[Edge]) -> list[Edge]:
    """The edges by probability, and among near ties by standardised coefficient."""
    probabilities = np.round([edge.probability for edge in edges], 2)
    sizes = abs(fit.standardized_coefficients(edges))
    return [edges[index] for index in np.lexsort((-sizes, -probabilities))]


def direction_statement(
    fit: Fit, edges: Sequence[Edge] | None = None, marking: str = "marked --"
) -> str:
    """Where the edges' directions come from."""
    size = len(present_names(fit))
    names = _abridged(fit.order[-size:])
    if size < len(fit.names):
        names = f"the past, {names}"
    reversible = sum(not edge.oriented for edge in (fit.edges if edges is None else edges))
    if averages_orders(fit):
        doubts = (
            f" For {reversible} of the edges, {marking}, the reverse would fit as well or the "
            f"direction holds under {SURE:.0%} of the edge's probability."
        )
        return "The order was learned, and probabilities are averaged over all orders." + (
            doubts if reversible else ""
        )
    if learned_order(fit):
        return (
            f"The order was learned ({names}), and probabilities are conditional on it. The data "
            f"cannot orient {reversible} of the edges, {marking}."
        )
    return (
        f"Directions come from the assumed order, not from the data: {names} "
        f"({fit.settings['order']} order, parents first)."
    )


def headline(fit: Fit) -> str:
    """The size of the result and of the data. Programs may read this line of `dagw fit`."""
    return (
        f"Gaussian DAG with {len(fit.edges)} edges on {len(fit.names)} variables, from "
        f"{fit.n} rows (method '{fit.settings['method']}')."
    )


def summary_lines(fit: Fit) -> list[str]:
    """What was fitted, under which order, its strongest edges, its repairs and its findings."""
    lines = [headline(fit), direction_statement(fit), f"Stopped: {fit.stop_reason}."]
    shown = strongest_edges(fit, fit.edges)[:_EDGES_SHOWN]
    for edge, directions in zip(shown, direction_texts(fit, shown)):
        arrow = "->" if edge.oriented else "--"
        line = f"  {edge.parent} {arrow} {edge.child}: coefficient {edge.coefficient:.3g}"
        if weighs_graphs(fit):
            line += f", probability {edge.probability:.2f}{directions}"
        lines.append(line)
    if len(fit.edges) > _EDGES_SHOWN:
        lines.append(f"  ... and {len(fit.edges) - _EDGES_SHOWN} more")
    lines += [f"Design: {statement}" for statement in design_statements(fit)]
    lines += [f"Adjusted: {statement}" for statement in fit.adjustments.statements]
    return lines + [f"Check, {finding}" for finding in fit.checks]


def summary_html(fit: Fit) -> str:
    """The same for a notebook."""
    first, order, stop, *rest = map(html.escape, summary_lines(fit))
    items = "".join(f"<li>{line}</li>" for line in rest)
    return f"<p><b>{first}</b><br>{order}<br>{stop}</p><ul>{items}</ul>"
