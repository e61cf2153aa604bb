"""Which repairs the user asks for."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.preparing.repairs.transforms import KINDS
from dagw_jax.tables.names import Header, check_distinct

AUTO = "auto"
_TRANSFORMS = (*KINDS, AUTO)


@dataclasses.dataclass(frozen=True)
class Adjust:
    """Repairs for a table that breaks the Gaussian model, for `fit(adjust=...)`.

    `adjust="auto"` is short for `Adjust("auto", outliers=True, missing=True, factors="auto")`.

    Args:
        transform: "log", "rank" (normal scores), "power" (a smooth family that is tuned for each
            column), "auto" (a power or ranks, where the evidence supports one), or a dict from
            some columns to those. Coefficients and the covariance are then on the new scale.
        outliers: Give wild rows no weight, and treat wild cells and codes such as -999 as missing.
        missing: Draw missing cells from the model inside the chains. That assumes that they are
            missing at random: given the cells that are there, their own values played no part.
        factors: The number of hidden factors that bear on all columns, or "auto" to choose it.
            Four batches are three factors.
    """

    transform: str | Mapping[Any, str | None] | None = None
    outliers: bool = False
    missing: bool = False
    factors: int | str = 0

    def __post_init__(self) -> None:
        by_column = self.transform if isinstance(self.transform, Mapping) else {0: self.transform}
        for kind in by_column.values():
            if not (kind is None or (isinstance(kind, str) and kind in _TRANSFORMS)):
                raise ValueError(
                    f"A transform must be one of {listing(_TRANSFORMS)}, not {kind!r}. For some "
                    "columns only, give a dict such as {'income': 'log'}."
                )
        for name in ("outliers", "missing"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {value!r}.")
        is_whole = isinstance(self.factors, int | np.integer) and not isinstance(self.factors, bool)
        if not (self.factors == AUTO or (is_whole and int(self.factors) >= 0)):
            raise ValueError(
                f"factors must be a whole number, zero or more, or 'auto', not {self.factors!r}."
            )


EVERYTHING = Adjust(AUTO, outliers=True, missing=True, factors=AUTO)


class Wishes(NamedTuple):
    """An `Adjust` for the columns of one table."""

    transforms: np.ndarray  # the name of each column's, or ""
    outliers: bool
    missing: bool
    factors: int | None  # None to choose

    def reordered(self, columns: np.ndarray) -> "Wishes":
        """For these columns, in this order."""
        return self._replace(transforms=self.transforms[columns])


def as_adjust(adjust: Adjust | str | None) -> Adjust | None:
    """The argument of `fit`, or None if it asks for nothing."""
    if isinstance(adjust, str) and adjust == AUTO:
        return EVERYTHING
    if not isinstance(adjust, Adjust | None):
        raise ValueError(
            f"adjust must be 'auto' or an Adjust, such as Adjust(transform='log'), not {adjust!r}."
        )
    return None if adjust == Adjust() else adjust


def wishes_of(adjust: Adjust, header: Header) -> Wishes:
    """With the columns looked up."""
    transforms = np.full(len(header.names), "", object)
    if isinstance(adjust.transform, Mapping):
        columns = header.locate(list(adjust.transform), "the transforms")
        check_distinct([header.names[column] for column in columns], "the transforms")
        transforms[columns] = [kind or "" for kind in adjust.transform.values()]
    else:
        transforms[:] = adjust.transform or ""
    factors = None if adjust.factors == AUTO else int(adjust.factors)
    return Wishes(transforms, bool(adjust.outliers), bool(adjust.missing), factors)
