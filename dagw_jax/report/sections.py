"""The report below its graph: the findings, what was done to the table, and the method."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dagw_jax import __version__
from dagw_jax.fitting import summary
from dagw_jax.fitting.result import Fit
from dagw_jax.preparing.pictures import Picture
from dagw_jax.report.answer import finding_title
from dagw_jax.report.charts import draw_panel
from dagw_jax.report.markup import escape, with_code

_LEAST_CERTAIN = 5  # variables in the table of errors
_METHODS = {
    "average": "An average over graphs, each weighed by its posterior probability",
    "exact": "An exact average over all graphs",
    "map": "A search for the most probable graph",
    "shotgun": "The paper's stochastic search (DAG-W)",
    "lasso": "The paper's Lasso (LassoDAG)",
}
_ORDERS = {
    "given": "As given",
    "column": "That of the table's columns",
    "tier and column": "By tiers, and within each by the table's columns",
    "learned": "Learned from the data",
}


def _table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """The first cell of each row names it."""
    lines = ["".join(f'<th scope="col">{escape(cell)}</th>' for cell in header)] if header else []
    for name, *cells in rows:
        values = "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
        lines.append(f'<th scope="row">{escape(name)}</th>{values}')
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _list(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{with_code(text)}</li>' for text in texts)}</ul>"


def _figure(picture: Picture | None) -> str:
    if picture is None:
        return ""
    panels = "".join(map(draw_panel, picture.panels))
    return f"<figure>{panels}<figcaption>{escape(picture.caption)}</figcaption></figure>"


def findings(fit: Fit, with_pictures: bool) -> str:
    """Each with its picture."""
    if not fit.checks:
        return ""
    parts = ["<h2>What the checks found</h2>"]
    if fit.design or fit.adjustments.statements:
        parts.append("<p>These faults remain after the design and the repairs.</p>")
    for index, finding in enumerate(fit.checks):
        fault = finding.message.removesuffix(finding.remedy)
        remedy = (
            finding.remedy and f"<p><strong>What to do.</strong> {with_code(finding.remedy)}</p>"
        )
        parts.append(
            f'<article id="finding-{index}"><div><h3>{escape(finding_title(finding))}</h3>'
            f"<p>{escape(fault)}</p>{remedy}</div>"
            f"{_figure(finding.picture if with_pictures else None)}</article>"
        )
    return "".join(parts)


def preparation(fit: Fit, with_pictures: bool) -> str:
    """The design and the repairs."""
    if not (statements := (*summary.design_statements(fit), *fit.adjustments.statements)):
        return ""
    pictures = fit.adjustments.pictures if with_pictures else ()
    figures = f'<div class="figures">{"".join(map(_figure, pictures))}</div>'
    return f"<h2>What was done to the table</h2>{_list(statements)}{figures}"


def other_warnings(fit: Fit) -> list[str]:
    """Those that are no statement of a repair."""
    return [note for note in fit.warnings if note not in fit.adjustments.statements]


def warnings(fit: Fit) -> str:
    """As they were given while fitting."""
    notes = other_warnings(fit)
    return f'<h2 id="warnings">Warnings</h2>{_list(notes)}' if notes else ""


def convergence(fit: Fit) -> str:
    """Why the search stopped, and the variables with the largest Monte Carlo errors."""
    text = f"<p>How the search ended: {escape(fit.stop_reason)}.</p>"
    if (chains := fit.diagnostics) is None or not chains.steps.any():
        return text
    sampled, moved = np.flatnonzero(chains.steps), np.asarray(fit.moved_chains)
    worst = sampled[np.argsort(-chains.error[sampled])[:_LEAST_CERTAIN]]
    rows = [
        (
            fit.names[at],
            f"{chains.error[at]:.3f}",
            f"{chains.rhat[at]:.2f}",
            f"{chains.steps[at]:,}",
            str(moved[at]),
        )
        for at in worst
    ]
    text += (
        "<p>A Monte Carlo error says how much a probability would differ with another seed. For "
        f"the typical variable the largest is {np.median(chains.error[sampled]):.3f}. These have "
        "the largest of all; an R-hat above 1.1 means that their chains disagree.</p>"
    )
    return text + _table(rows, ["Variable", "Monte Carlo error", "R-hat", "Steps", "Chains moved"])


def _extent(values: np.ndarray) -> str:
    """The least and the greatest value, or one number if they look the same."""
    return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (values.min(), values.max())))


def _edge_prior(fit: Fit) -> str:
    prior = fit.prior
    if prior.edge_beta:
        return f"drawn from beta{tuple(map(float, prior.edge_beta))}"
    text = "from a matrix" if np.ndim(prior.edge_probability) else f"{prior.edge_probability:.3g}"
    if listed := len(fit.edge_priors):
        text += f"; {listed:,} listed edges have their own"
    return text


def _parameter_prior(fit: Fit) -> str:
    prior = fit.prior
    scale = np.asarray(prior.scale)
    return (
        f"DAG-Wishart, with a scale of {_extent(np.diagonal(scale) if scale.ndim == 2 else scale)} "
        f"and shapes of {prior.c:.3g} × parents + {prior.b:.3g}"
    )


def settings(fit: Fit) -> str:
    """In words. What was left at its default, and changes nothing, is not listed."""
    given = fit.settings
    is_listed = given["required"] or given["forbidden"]
    rows = {
        "Method": _METHODS.get(given["method"], given["method"]),
        "Lasso's kappa": given.get("kappa"),
        "Order of the variables": _ORDERS.get(given["order"], given["order"]),
        "Columns": "Centred and scaled" if given["standardize"] else "In their own units",
        "Means": "Taken as zero" if given["mean"] == "zero" else None,
        "Prior": "Tuned on the data" if given["prior"] == "tuned" else "Fixed beforehand",
        "Prior probability of an edge": _edge_prior(fit),
        "Prior on the parameters": _parameter_prior(fit),
        "Most parents of a variable": given["max_parents"],
        "Background knowledge": (
            f"{given['required']:,} required and {given['forbidden']:,} forbidden edges"
            if is_listed
            else None
        ),
        "Monte Carlo error asked for": given.get("tolerance"),
        "Effort": None if given["effort"] == 1 else f"{given['effort']:g} times the usual",
        "Precision": "Single (float32)" if given["dtype"] == "float32" else None,
        "Random seed": given["seed"],
        "Report written by": f"dagw_jax {__version__}",
    }
    return _table(row for row in rows.items() if row[1] is not None)
