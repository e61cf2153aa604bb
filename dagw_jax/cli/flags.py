"""From the flags of `dagw` to the arguments of the functions that it calls."""

import dataclasses
from argparse import Namespace
from pathlib import Path
from typing import Any

from dagw_jax.cli.edges import edge_settings
from dagw_jax.preparing.design.means import subject_means
from dagw_jax.preparing.repairs.adjust import Adjust
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.lasso import Lasso
from dagw_jax.tables.design import Design
from dagw_jax.tables.lists import read_lists, split_names
from dagw_jax.tables.names import Header
from dagw_jax.tables.options import Options
from dagw_jax.tables.reading import read_table
from dagw_jax.tables.table import Table


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """For `read_table`."""
    options = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    return options | {"keep": arguments.keep or None}


def _listed(values: list[str]) -> list[str]:
    """Names, or lists of them in which a name with a comma is quoted."""
    return [name for value in values for line in split_names([value], Header(())) for name in line]


def _declared_design(arguments: Namespace) -> Design:
    return Design(
        covariates=_listed(arguments.covariate),
        categorical=_listed(arguments.categorical),
        subject=arguments.subject,
        subject_separator=arguments.subject_separator,
        time=arguments.time,
        lags=arguments.lags,
        intervention=arguments.intervention,
        period=arguments.period,
        max_gap=arguments.max_gap,
    )


def design_of(arguments: Namespace) -> Design:
    """That of the rows of `table_of`. It may be empty."""
    design = _declared_design(arguments)
    if not arguments.subject_means:
        return design
    if design.lags or design.period:
        raise ValueError(
            "A row of means has no past and no season. Leave out --subject-means, or --time, "
            "--lags and --period."
        )
    return dataclasses.replace(design, subject=None, subject_separator=None)


def table_of(arguments: Namespace) -> Table:
    """With the columns of its design."""
    design = _declared_design(arguments)
    table = read_table(arguments.file, **reading_options(arguments), design=design)
    return subject_means(table, design) if arguments.subject_means else table


def model_path(arguments: Namespace) -> Path:
    """The flag may name the model's folder."""
    return arguments.model / "model.npz" if arguments.model.is_dir() else arguments.model


def _transforms(values: list[str], header: Header, others: str | None) -> Any:
    """One kind for all columns, or a dict if some were named."""
    named: dict[str, str | None] = {}
    for word, has_columns, columns in (value.partition("=") for value in values):
        kind = None if word == "none" else word
        if has_columns:
            entries = [name for line in read_lists(columns, header) for name in line]
            named |= {header.names[at]: kind for at in header.locate(entries, "--transform")}
        else:
            others = kind
    return dict.fromkeys(header.names, others) | named if named else others


def adjust_of(arguments: Namespace, header: Header) -> Adjust:
    """It may be empty."""
    auto = "auto" if arguments.auto else None
    return Adjust(
        transform=_transforms(arguments.transform, header, auto),
        outliers=arguments.outliers or arguments.auto,
        missing=arguments.impute or arguments.auto,
        factors=(auto or 0) if arguments.factors is None else arguments.factors,
    )


def model_settings(arguments: Namespace, header: Header) -> dict[str, Any]:
    """For `fit`."""
    order, method = arguments.order, arguments.method
    if order not in (None, "learn"):
        order = [name for line in read_lists(order, header) for name in line]
    if arguments.kappa is not None and method != "lasso":
        raise ValueError("--kappa belongs to --method lasso.")
    if arguments.prior == "tuned" and method in ("lasso", "shotgun"):
        raise ValueError(f"--method {method} uses the paper's prior. Leave out --prior.")
    design = design_of(arguments)
    return dict(
        order=order,
        method=method if arguments.kappa is None else Lasso(arguments.kappa),
        prior=Prior() if arguments.prior == "paper" else None,
        max_parents=arguments.max_parents,
        tiers=arguments.tiers and read_lists(arguments.tiers, header),
        seed=arguments.seed,
        effort=arguments.effort,
        tolerance=arguments.tolerance,
        n=arguments.covariance,
        drop_missing=arguments.drop_missing,
        dtype="float32" if arguments.float32 else "float64",
        adjust=adjust_of(arguments, header),
        design=design,
        **edge_settings(arguments, header, design.lags or 0),
    )
