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
from dagw_jax.report.drawing import draw_network, draw_overview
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


def _settings(fit: Fit) -> str:
    prior, scale = fit.prior, np.asarray(fit.prior.scale)
    scale = np.diagonal(scale) if scale.ndim == 2 else scale
    edges = f"{prior.edge_probability:.3g}"
    if prior.edge_beta:
        edges = f"beta{tuple(map(float, prior.edge_beta))}"
    rows = [(name.replace("_", " "), value) for name, value in fit.settings.items()]
    rows += [
        ("prior scale", " to ".join(dict.fromkeys(f"{x:.3g}" for x in (scale.min(), scale.max())))),
        ("prior shapes", f"{prior.c:.3g} × parents + {prior.b:.3g}"),
        ("prior edge probability", edges),
        ("dagw_jax", __version__),
    ]
    return _table(rows)


def write_report(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the network, a searchable table of edges, the diagnostics and the settings."""
    weighed = summary.weighs_graphs(fit._record)
    edges = summary.strongest(fit._record, fit.edges)
    rows = [
        [
            edge.parent,
            "→" if edge.oriented else "--",
            edge.child,
            f"{edge.probability:.2f}" if weighed else "–",
            f"{edge.coefficient:.3g}",
            f"{low:.3g} to {high:.3g}",
        ]
        for edge, (low, high) in zip(edges, fit.intervals(0.95, edges))
    ]
    drawings = [draw_network(fit)] + ([draw_overview(fit)] if len(fit.names) > 40 else [])
    explanation = "Coefficients are in the data's units, given that the edge is there."
    fields = {
        "headline": escape(summary.headline(fit._record, edges)),
        "directions": escape(summary.direction_statement(fit._record)),
        "warnings": "".join(f'<p class="warning">{escape(note)}</p>' for note in fit.warnings),
        "figures": "".join(
            f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"
            for svg, caption in drawings
        ),
        "explanation": explanation
        + " This method finds one graph and gives no probabilities." * (not weighed),
        "diagnostics": _diagnostics(fit),
        "settings": _settings(fit),
        "edges": json.dumps(rows).replace("<", "\\u003c"),  # so that no name can end the script
    }
    template = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    with atomic(path) as stream:
        stream.write(string.Template(template).substitute(fields).encode())
