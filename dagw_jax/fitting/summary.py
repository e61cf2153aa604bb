"""A fit in a few lines of words."""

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
    return (
        f"Directions come from the assumed order, not from the data: {names} "
        f"({record.settings['order']} order, parents first)."
    )


def summary_lines(record: Record, edges: Sequence[Any]) -> list[str]:
    """What was fitted, under which order, and its strongest edges."""
    method = record.settings["method"]
    lines = [
        f"Gaussian DAG with {len(edges)} edges on {len(record.names)} variables, from "
        f"{record.statistics.count} rows (method '{method}').",
        direction_statement(record),
        f"Stopped: {record.outcome.stop_reason}.",
    ]
    for edge in strongest(record, edges)[:5]:
        chance = f", probability {edge.probability:.2f}" if method in ("average", "exact") else ""
        lines.append(f"  {edge.parent} -> {edge.child}: coefficient {edge.coefficient:.3g}{chance}")
    return lines + [f"  ... and {len(edges) - 5} more"] * (len(edges) > 5)
