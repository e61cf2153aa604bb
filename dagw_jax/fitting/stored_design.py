"""The part of the saved format that holds a design, and the rows that single nodes omit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dagw_jax.fitting.circumstances import Circumstances, Ending
from dagw_jax.gaussian.fixed_effects import Effects, Groups, Leverage
from dagw_jax.gaussian.omitted import Omitted
from dagw_jax.preparing.design.coding import Clock, Coding
from dagw_jax.preparing.design.seasons import Seasons
from dagw_jax.preparing.design.terms import Term

Arrays = Mapping[str, np.ndarray]


def design_entry(circumstances: Circumstances | None) -> dict[str, Any] | None:
    """For the header."""
    if circumstances is None:
        return None
    ending = circumstances.ending
    return circumstances.coding._asdict() | {
        "targets": circumstances.targets,
        "statements": circumstances.statements,
        "ending": ending and {"subject": ending.subject, "time": ending.time},
        "have_varied": circumstances.have_varied,
        "first_absorbed": circumstances.leverage.first,
    }


def design_arrays(circumstances: Circumstances | None, omitted: Omitted | None) -> Arrays:
    """Under their saved names."""
    if circumstances is None:
        return {}
    leverage = circumstances.leverage
    arrays = {"usual": circumstances.usual, "root": leverage.root}
    for prefix, record in (
        ("", circumstances.effects),
        ("", leverage.subjects),
        ("absorbed_", leverage.absorbed),
        ("past_", circumstances.expected_past),
    ):
        arrays |= {prefix + name: array for name, array in record._asdict().items()}
    if (ending := circumstances.ending) is not None:
        arrays |= {"last_rows": ending.values, "last_covariates": ending.covariates}
    of_omitted = {} if omitted is None else omitted._asdict()
    return {f"design_{name}": array for name, array in arrays.items()} | {
        f"omitted_{name}": array for name, array in of_omitted.items()
    }


def omitted_from(arrays: Arrays) -> Omitted | None:
    """None where all nodes have all rows."""
    if not any(name.startswith("omitted_") for name in arrays):
        return None
    return Omitted(*(arrays[f"omitted_{name}"] for name in Omitted._fields))


def _term(name: str, levels: list[str], centre: float, spread: float, *texts: str) -> Term:
    """Terms had no separator before version 7, and no notation before version 8."""
    return Term(name, tuple(levels), float(centre), float(spread), *map(str, texts))


def design_of_version_7(
    entry: Mapping[str, Any], arrays: Arrays
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A design of version 7 or earlier: no seasons, no lagged covariates, and subjects absorbed."""
    added = {
        "seasons": Seasons(),
        "lagged": [],
        "have_varied": bool(arrays["design_root"].size),
        "first_absorbed": 0,
    }
    more = {f"design_absorbed_{name}": arrays[f"design_{name}"] for name in Groups._fields}
    more |= {f"design_past_{name}": arrays[f"design_{name}"][:, :0] for name in Effects._fields}
    return {**entry, **added}, {**arrays, **more}


def design_from(entry: Mapping[str, Any] | None, arrays: Arrays) -> Circumstances | None:
    """The inverse of `design_entry` and `design_arrays`."""
    if entry is None:
        return None

    def fields(prefix: str, names: tuple[str, ...]) -> list[np.ndarray]:
        return [arrays[f"design_{prefix}{name}"] for name in names]

    periods, origin, step = entry["seasons"]
    coding = Coding(
        covariates=tuple(_term(*fields) for fields in entry["covariates"]),
        subject=entry["subject"] and _term(*entry["subject"]),
        time=entry["time"] and Clock(*entry["time"]),
        lags=entry["lags"],
        intervention=entry["intervention"],
        seasons=Seasons(tuple(map(float, periods)), float(origin), float(step)),
        lagged=tuple(entry["lagged"]),
    )
    ending = entry["ending"] and Ending(
        values=arrays["design_last_rows"],
        covariates=arrays["design_last_covariates"],
        **entry["ending"],
    )
    return Circumstances(
        coding=coding,
        effects=Effects(*fields("", Effects._fields)),
        leverage=Leverage(
            subjects=Groups(*fields("", Groups._fields)),
            absorbed=Groups(*fields("absorbed_", Groups._fields)),
            first=entry["first_absorbed"],
            root=arrays["design_root"],
        ),
        usual=arrays["design_usual"],
        targets=tuple(entry["targets"]),
        statements=tuple(entry["statements"]),
        have_varied=bool(entry["have_varied"]),
        expected_past=Effects(*fields("past_", Effects._fields)),
        ending=ending,
    )
