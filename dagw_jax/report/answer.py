"""The opening of the report: what was found, how far to trust it, and what to do next."""

from collections.abc import Sequence

from dagw_jax.fitting import summary
from dagw_jax.fitting.directions import SURE
from dagw_jax.fitting.notes import more_effort
from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.preparing.checks.finding import MISLEADING, Finding
from dagw_jax.preparing.excerpt import counted
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED
from dagw_jax.report.markup import escape, with_code

_SURE_EDGE = 0.95
_TITLES = {
    "outliers": "Wild values",
    "dependent rows": "Rows that depend on each other",
    "factors": "Hidden batches or factors",
    "skew": "Skew or heavy tails",
    "overlap": "Columns that are seldom known together",
    "discrete": "Columns with few values",
    "collinear": "Columns that repeat others",
    "nonlinear": "Edges that are not straight",
}


def finding_title(finding: Finding) -> str:
    """Its kind in plain words."""
    return _TITLES.get(finding.kind, finding.kind)


def headline(fit: Fit, edges: Sequence[Edge]) -> str:
    """What was found."""
    size = len(summary.present_names(fit))
    past = " and their past" if size < len(fit.names) else ""
    return f"{counted(len(edges), 'edge')} among {counted(size, 'variable')}{past}"


def choice(fit: Fit, fdr: float | None) -> str:
    """From what, and by which rule."""
    source = f"A Gaussian DAG from {fit.n:,} rows."
    if fdr is not None:
        return f"{source} These are the most edges that keep to a false discovery rate of {fdr:g}."
    if fit.settings["method"] == "average":
        return f"{source} These are the edges that are more likely there than not."
    return f"{source} This is the best graph that the method '{fit.settings['method']}' found."


def _tile(figure: str, meaning: str) -> str:
    return f"<li><strong>{figure}</strong> {meaning}</li>"


def tiles(fit: Fit, edges: Sequence[Edge]) -> str:
    """How sure it is, in three figures."""
    if not edges:
        return ""
    if not summary.weighs_graphs(fit):
        return _tile("No probabilities", "since this method weighs no other graph")
    sure = sum(edge.probability >= _SURE_EDGE for edge in edges)
    false = sum(1 - edge.probability for edge in edges)
    found = [
        _tile(f"{sure:,} of {len(edges):,}", f"edges are at least {_SURE_EDGE:.0%} sure"),
        _tile(
            f"{false:,.{int(false < 10)}f} ({false / len(edges):.0%})",
            "are expected to be false, if the model holds",
        ),
    ]
    if summary.learned_order(fit):
        oriented = sum(edge.oriented for edge in edges)
        return "".join(
            [
                *found,
                _tile(
                    f"{oriented:,} of {len(edges):,}",
                    f"edges have a direction that is {SURE:.0%} sure, if they are there",
                ),
            ]
        )
    return "".join([*found, _tile("Directions", "are those of the assumed order")])


def _step(title: str, remedy: str, anchor: str) -> str:
    return f'<li><a href="#{anchor}">{escape(title)}.</a> {with_code(remedy)}</li>'


def _steps(fit: Fit) -> list[str]:
    steps = [
        _step(finding_title(finding), finding.remedy or finding.message, f"finding-{index}")
        for index, finding in enumerate(fit.checks)
    ]
    if fit.diagnostics is not None and (unmixed := len(fit.diagnostics.unmixed)):
        title = f"Chains that disagree on {unmixed:,} of {len(fit.names):,} variables"
        remedy = more_effort(fit.settings["effort"], summary.averages_orders(fit))
        steps.append(_step(title, remedy, "convergence"))
    return steps


def verdict(fit: Fit, warnings: int) -> str:
    """Whether to believe the probabilities, and each reason for doubt with its remedy."""
    steps = _steps(fit)
    if any(finding.kind in MISLEADING for finding in fit.checks):
        tone, title = "bad", "Do not take these edges at their word yet"
        text = "The table breaks the model in ways that make false edges seem sure."
    elif fit.diagnostics and len(fit.diagnostics.unmixed) > len(fit.names) / 2:
        tone, title = "fair", "The probabilities are rough"
        text = "Another seed would agree on the surest edges, and differ on many of the others."
    elif steps:
        tone, title = "fair", "Read some edges with care"
        text = "These doubts concern the variables that they name."
    elif not fit.was_checked:
        tone, title = "fair", "No check of the table is on record"
        text = (
            f"Checks need the rows, and {FEWEST_JUDGED} beyond what a design takes. For a "
            "model from an earlier version, run <code>dagw check</code> on its table."
        )
    else:
        tone, title = "good", "The checks found nothing wrong"
        text = "They cannot see every fault, such as a hidden cause of a few variables."
    if warnings:
        text += f' See also the <a href="#warnings">{counted(warnings, "warning")}</a> below.'
    listed = f"<ol>{''.join(steps)}</ol>" if steps else ""
    return f'<div id="verdict" class="{tone}"><p><strong>{title}.</strong> {text}</p>{listed}</div>'
