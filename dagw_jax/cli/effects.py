"""The table that `dagw effects` gives."""

from argparse import Namespace
from typing import Any

from dagw_jax.fitting import summary
from dagw_jax.fitting.result import Fit
from dagw_jax.tables.lists import is_file, read_lists
from dagw_jax.tables.names import Header

_MOST_UNASKED = 100  # causes; each takes draws of the whole graph
_MIXTURES = (
    "Effects are averaged over orders. Where a direction is in doubt, an effect is a mixture with "
    "zero: its mean may be a value that no graph gives, and may even lie outside its interval."
)


def _chosen(values: list[str], header: Header, flag: str) -> list[int]:
    names: list[str] = []
    for value in values:
        is_unknown = not header.find(value) and "," not in value and not is_file(value)
        names += (
            [value] if is_unknown else [name for line in read_lists(value, header) for name in line]
        )
    return list(dict.fromkeys(header.locate(names, flag).tolist()))


def effect_rows(model: Fit, arguments: Namespace) -> tuple[list[str], list[list[Any]]]:
    """A header, and a row for each cause and each outcome that is named or that it can reach."""
    header, names = Header(model.names), model.names
    causes = _chosen(arguments.cause, header, "--cause")
    outcomes = _chosen(arguments.outcome, header, "--outcome")
    if not causes and len(names) > _MOST_UNASKED:
        raise ValueError(f"The model has {len(names):,} variables. Name the causes with --cause.")
    transforms = model.adjustments.transforms
    rows = []
    for cause in causes or range(len(names)):
        effects = model.total_effects(
            names[cause], arguments.level, draws=arguments.draws, seed=arguments.seed
        )
        reached = [outcome for outcome, row in enumerate(effects) if row.any()]
        for outcome in outcomes or reached:
            pair = names[cause], names[outcome]
            scales = [transforms.get(name, "none") for name in pair if transforms]
            if outcome != cause:
                rows.append([*pair, *effects[outcome].tolist(), *scales])
    scale_titles = ["cause_transform", "outcome_transform"] * bool(transforms)
    return ["cause", "outcome", "effect", "lower", "upper", *scale_titles], rows


def caveats(model: Fit) -> list[str]:
    """What the effects rest on."""
    found = [_MIXTURES if summary.averages_orders(model) else summary.direction_statement(model)]
    if model.adjustments.transforms:
        found.append(summary.scale_statement(model))
    if not summary.weighs_graphs(model):
        found.append("This method found one graph, so the intervals take that graph as certain.")
    return found
