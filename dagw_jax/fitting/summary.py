"""A fit in a few lines of words."""

import html
from collections.abc import Sequence
from typing import Any

from dagw_jax.fitting.record import Record


def _abridged(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:6], "...", *names[-2:]])


def strongest(record: Record, edges: Sequence[Any]) -> list[Any]:
    """The edges by probability, and among near ties by standardised coefficient."""
    spread = dict(zip((record.names[i] for i in record.columns), record.statistics.spread))

    def key(edge: Any) -> tuple[float, float]:
        size = abs(edge.coefficient) * spread[edge.parent] / spread[edge.child]
        return -round(edge.probability, 2), -size

    return sorted(edges, key=key)


def direction_statement(record: Record) -> str:
    """Where the edges' directions come from."""
    names = _abridged([record.names[column] for column in record.columns])
    if record.learned:
        return (
            f"The order was learned ({names}), and probabilities are conditional on it. The data "
            f"cannot orient {len(record.outcome.arrays['reversible'])} of the edges, marked --."
        )
    return (
        f"Directions come from the assumed order, not from the data: {names} "
        f"({record.settings['order']} order, parents first)."
    )


def weighs_graphs(record: Record) -> bool:
    """Whether the method gives probabilities, and not just one graph."""
    return record.settings["method"] in ("average", "exact")


def headline(record: Record, edges: Sequence[Any]) -> str:
    """The size of the result and of the data."""
    return (
        f"Gaussian DAG with {len(edges)} edges on {len(record.names)} variables, from "
        f"{record.statistics.count} rows (method '{record.settings['method']}')."
    )


def summary_lines(record: Record, edges: Sequence[Any]) -> list[str]:
    """What was fitted, under which order, and its strongest edges."""
    lines = [headline(record, edges), direction_statement(record)]
    lines.append(f"Stopped: {record.outcome.stop_reason}.")
    for edge in strongest(record, edges)[:5]:
        arrow = "->" if edge.oriented else "--"
        chance = f", probability {edge.probability:.2f}" * weighs_graphs(record)
        lines.append(
            f"  {edge.parent} {arrow} {edge.child}: coefficient {edge.coefficient:.3g}{chance}"
        )
    return lines + [f"  ... and {len(edges) - 5} more"] * (len(edges) > 5)


def summary_html(record: Record, edges: Sequence[Any]) -> str:
    """The same for a notebook."""
    first, order, stop, *rest = map(html.escape, summary_lines(record, edges))
    items = "".join(f"<li>{line}</li>" for line in rest)
    return f"<p><b>{first}</b><br>{order}<br>{stop}</p><ul>{items}</ul>"
