"""A fit as one HTML page that needs no other file and no network."""

import importlib.resources
import json
import os
import string
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dagw_jax import __version__
from dagw_jax._files import atomic
from dagw_jax.fitting import summary
from dagw_jax.fitting.result import Fit
from dagw_jax.report.drawing import MOST_NODES, draw_network, draw_overview
from dagw_jax.report.markup import escape


def _table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in (head, *body) if row) + "</table>"


def _diagnostics(fit: Fit) -> str:
    text = f"<p>The search stopped because {escape(fit.stop_reason)}.</p>"
    if (checks := fit.diagnostics) is None:
        return text
    rows = [
        (fit.names[i], f"{checks.error[i]:.3f}", f"{checks.rhat[i]:.2f}", checks.steps[i])
        for i in np.argsort(-checks.error)[:5]
    ]
    text += (
        "<p>The largest Monte Carlo error among a variable's edge probabilities is "
        f"{np.median(checks.error):.3f} for the median variable. The least certain are:</p>"
    )
    return text + _table(rows, ["Variable", "Monte Carlo error", "Split R-hat", "Steps"])


def _extent(values: np.ndarray) -> str:
    """The least and the greatest value, or one number if they look the same."""
    return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (values.min(), values.max())))


def _edge_prior(fit: Fit) -> str:
    prior = fit.prior
    if prior.edge_beta:
        return f"beta{tuple(map(float, prior.edge_beta))}"
    text = "from a matrix" if np.ndim(prior.edge_probability) else f"{prior.edge_probability:.3g}"
    if listed := len(fit.edge_priors):
        text += f"; {listed:,} listed edges have their own"
    return text


def _settings(fit: Fit) -> str:
    prior = fit.prior
    scale = np.asarray(prior.scale)
    rows = [(name.replace("_", " "), value) for name, value in fit.settings.items()]
    rows += [
        ("prior scale", _extent(np.diagonal(scale) if scale.ndim == 2 else scale)),
        ("prior shapes", f"{prior.c:.3g} × parents + {prior.b:.3g}"),
        ("prior edge probability", _edge_prior(fit)),
        ("dagw_jax", __version__),
    ]
    return _table(rows)


def _remarks(fit: Fit) -> str:
    """The findings, then the design and the repairs, then the other warnings."""
    repairs = fit.adjustments.statements
    remarks = [("warning", f"Check, {finding}") for finding in fit.checks]
    remarks += [("notice", text) for text in (*summary.design_statements(fit), *repairs)]
    remarks += [("warning", note) for note in fit.warnings if note not in repairs]
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for kind, text in remarks)


def _figures(fit: Fit) -> str:
    drawings = [draw_network(fit)]
    if len(fit.names) > MOST_NODES:
        drawings.append(draw_overview(fit))
    return "".join(
        f"<figure>{drawing.svg}<figcaption>{escape(drawing.caption)}</figcaption></figure>"
        for drawing in drawings
    )


def _explanation(fit: Fit) -> str:
    text = f"{summary.scale_statement(fit)} Each is the mean given that its edge is there."
    if summary.averages_orders(fit):
        return (
            f"{text} It holds for the direction that is listed. The probability is that of an edge "
            "either way round, followed by those of its two directions."
        )
    if summary.weighs_graphs(fit):
        return text
    return f"{text} This method finds one graph and gives no probabilities."


def _edges_as_json(fit: Fit) -> str:
    weighed = summary.weighs_graphs(fit)
    edges = summary.strongest_edges(fit)
    intervals, texts = fit.intervals(0.95, edges), summary.direction_texts(fit, edges)
    rows = [
        [
            edge.parent,
            "→" if edge.oriented else "--",
            edge.child,
            f"{edge.probability:.2f}{directions}" if weighed else "–",
            f"{edge.coefficient:.3g}",
            f"{low:.3g} to {high:.3g}",
        ]
        for edge, (low, high), directions in zip(edges, intervals, texts)
    ]
    return json.dumps(rows).replace("<", "\\u003c")  # so that no name can end the script


def write_report(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the network, a searchable table of edges, the diagnostics and the settings."""
    template = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = string.Template(template).substitute(
        headline=escape(summary.headline(fit)),
        directions=escape(summary.direction_statement(fit)),
        warnings=_remarks(fit),
        figures=_figures(fit),
        explanation=_explanation(fit),
        diagnostics=_diagnostics(fit),
        settings=_settings(fit),
        edges=_edges_as_json(fit),
    )
    with atomic(path) as stream:
        stream.write(page.encode())
