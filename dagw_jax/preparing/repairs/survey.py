"""A first look at a table: its codes, the shapes of its columns, and what is plainly wild."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax._streams import generator
from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.preparing.design.levelling import Levelling
from dagw_jax.preparing.repairs.adjust import AUTO, Wishes
from dagw_jax.preparing.repairs.codes import Codes, find_codes, without_codes
from dagw_jax.preparing.repairs.first_powers import first_powers
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals, misshapen
from dagw_jax.preparing.repairs.rare import RareKind, rare_kinds
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.straightness import straight_columns
from dagw_jax.preparing.repairs.transforms import (
    Log,
    Power,
    Ranks,
    Transform,
    Transforms,
    transformed,
)
from dagw_jax.preparing.repairs.wild import (
    followed_reach,
    mostly_wild,
    row_ratios,
    still_wild,
    surprise_limit,
    whitened_residuals,
    wild_rows,
)
from dagw_jax.preparing.repairs.working import Working, first_completion, worked_over

_PILOT_CYCLES = 2
_VERY_SHORT = 80  # rows; with fewer, real extremes show more true edges than they add false ones
_LARGE_RESIDUAL = 3.0  # standard deviations
_RANKED_SHARE = 0.1  # of a column's cells at one value, as in low counts, where ranks do better


class NotPositive(ValueError):
    """These columns were to be logged, and have a value that has no logarithm."""

    def __init__(self, columns: np.ndarray) -> None:
        self.columns = columns


@dataclasses.dataclass(frozen=True, eq=False)
class Scaled:
    """Some rows under some transforms."""

    values: Rows  # in their own units
    transforms: Transforms
    trims: bool  # whether wild cells are to be set aside, and so do not count for the spread
    # The transforms that would make other columns normal, but bend their straight edges:
    declined: Transforms = dataclasses.field(default_factory=dict)

    @cached_property
    def images(self) -> Rows:
        """On the model's scale."""
        return transformed(self.values, self.transforms, fitted=True)

    @cached_property
    def marginals(self) -> Marginals:
        """Of the images."""
        return Marginals(self.images)

    @cached_property
    def core(self) -> tuple[np.ndarray, np.ndarray]:
        """The images' means and standard deviations."""
        return self.marginals.core(self.trims)

    @cached_property
    def standardised(self) -> Rows:
        """By those."""
        center, spread = self.core
        return (self.images - center) / spread

    @cached_property
    def can_be_wild(self) -> Mask:
        """The cells of judged columns, but for those at common levels."""
        return self.marginals.is_judged & ~self.marginals.is_common(self.images)

    @cached_property
    def can_be_far(self) -> Mask:
        """Where a cell that is far out counts as such: not within a straight column's own tail."""
        found = self.can_be_wild.copy()
        if columns := list(self.declined):
            declined = dict(enumerate(self.declined.values()))
            found[:, columns] &= Scaled(self.values[:, columns], declined, self.trims).far_cells()
        return found

    def far_cells(self) -> Mask:
        """The cells that are wild for their column, whatever the rest of their row."""
        sizes = np.nan_to_num(abs(self.standardised)) * self.marginals.is_judged
        return sizes >= surprise_limit(sizes)


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    """What a table shows before any graph of it is known."""

    codes: Codes
    is_wild_row: Bool[np.ndarray, " n"]
    row_ratios: Float[np.ndarray, " n"]  # by which the rows were judged
    plain: Scaled  # the other rows as they are, with NaN for the codes
    scaled: Scaled  # and under their first transforms
    far_cells: Mask  # of those rows, as are the next three
    real_extremes: Mask  # as far out, but from large errors that other columns follow
    is_judged: Mask  # whether a cell can be wild
    rare_kinds: tuple[RareKind, ...]
    pilot: Working | None  # of the first columns, if one was made on all rows


def _levelled(scaled: Scaled, levelling: Levelling | None) -> Scaled:
    if levelling is None:
        return scaled
    return Scaled(levelling.residuals(scaled.standardised), {}, scaled.trims)


def _misshapen_columns(plain: Scaled, levelling: Levelling | None) -> Bool[np.ndarray, " p"]:
    """Batches and slow drifts give a column a shape too, so it must also have one without them."""
    found = misshapen(plain.marginals.shapes())
    if levelling is None or not found.any():
        return found
    return found & misshapen(Marginals(levelling.independent(plain.standardised).values).shapes())


def _proposed(plain: Scaled, wished: np.ndarray, levelling: Levelling | None) -> Scaled:
    marginals, kinds = plain.marginals, wished.copy()
    if (is_open := wished == AUTO).any():
        by_evidence = np.where(
            marginals.is_discrete | (marginals.commonest_share > _RANKED_SHARE), "rank", "power"
        )
        kinds[is_open] = np.where(_misshapen_columns(plain, levelling), by_evidence, "")[is_open]
    # Every increasing map of two values is a change of units.
    kinds[(marginals.distinct <= 2) & (kinds == "power") | (marginals.distinct < 2)] = ""

    transforms: dict[int, Transform] = {}
    for column in np.flatnonzero(kinds == "log").tolist():
        if marginals.ordered[0, column] <= 0:
            raise NotPositive(np.flatnonzero((kinds == "log") & (marginals.ordered[0] <= 0)))
        transforms[column] = Log()
    for column in np.flatnonzero(kinds == "rank").tolist():
        transforms[column] = Ranks.of(plain.values[:, column])
    if len(columns := np.flatnonzero(kinds == "power")):
        transforms |= by_column(columns, first_powers(plain.values[:, columns]))
    return Scaled(plain.values, transforms, plain.trims) if transforms else plain


def _first_scaled(plain: Scaled, wished: np.ndarray, levelling: Levelling | None) -> Scaled:
    """Under the proposed transforms, but for automatic ones that would bend straight edges."""
    bent = _proposed(plain, wished, levelling)
    is_open = (wished == AUTO) & np.isin(np.arange(len(wished)), list(bent.transforms))
    if not is_open.any():
        return bent
    far_cells = bent.far_cells()
    own, images = (np.where(far_cells, np.nan, scaled.standardised) for scaled in (plain, bent))
    is_straight = straight_columns(own, images, is_open, levelling)
    kept = {column: kind for column, kind in bent.transforms.items() if not is_straight[column]}
    declined = {column: kind for column, kind in bent.transforms.items() if is_straight[column]}
    return Scaled(plain.values, kept, plain.trims, declined) if declined else bent


def by_column(columns: np.ndarray, powers: Power) -> dict[int, Transform]:
    """The powers of these columns, one by one."""
    return dict(zip(columns.tolist(), map(Power._make, np.transpose(powers).tolist())))


def _dispensable(is_wild_row: Bool[np.ndarray, " n"], values: Rows) -> Bool[np.ndarray, " n"]:
    """The wild rows, but for those without which a column would be constant."""
    if not is_wild_row.any():
        return is_wild_row
    others = Marginals(values[~is_wild_row])
    flat = np.flatnonzero(others.distinct < 2)
    differs = ~np.isnan(values[:, flat]) & (values[:, flat] != others.ordered[:1, flat])
    return is_wild_row & ~differs.any(axis=1)


class _Pilot(NamedTuple):
    """A model of the first columns, from the rows that are not suspect."""

    residuals: Rows  # whitened, of all rows; NaN beyond those columns
    wild: Mask  # beyond its rows and columns, the far cells
    of_all_rows: Working | None


def _pilot(
    left: Rows, far_cells: Mask, is_suspect: Bool[np.ndarray, " n"], is_judged: Mask
) -> _Pilot:
    residuals, wild = np.full(left.shape, np.nan), far_cells.copy()
    tame = ~is_suspect & ~np.isnan(left).all(axis=1), slice(WINDOW)
    if tame[0].sum() < FEWEST_JUDGED or not is_judged.any():
        return _Pilot(residuals, wild, None)
    first = first_completion(left[tame], far_cells[tame])
    working = worked_over(left[tame], first, is_judged[tame], _PILOT_CYCLES, generator(0))
    centred = left[:, :WINDOW] - working.completion.summary.center
    residuals[:, :WINDOW] = whitened_residuals(centred, working.model.whitening)
    wild[tame] = working.wild
    return _Pilot(residuals, wild, working if tame[0].all() else None)


class _Suspects(NamedTuple):
    """What a pilot model makes of all rows."""

    is_wild_row: Bool[np.ndarray, " n"]
    row_ratios: Float[np.ndarray, " n"]
    is_cleared: Mask  # far for its column, but not wild
    real_extremes: Mask
    is_spared: Mask  # as part of a rare kind
    rare_kinds: tuple[RareKind, ...]
    pilot: Working | None


def _suspects(scaled: Scaled, levelling: Levelling | None) -> _Suspects:
    """Only cells that can be wild count against a row, so a level of a discrete column does not."""
    left, is_judged = _levelled(scaled, levelling), scaled.marginals.is_judged
    values, known = left.standardised, ~np.isnan(scaled.values)
    far_cells, counted = left.far_cells() & scaled.can_be_far, ~np.isnan(values) & is_judged
    ratios = row_ratios(values, counted)
    is_large_row = wild_rows(ratios, counted)
    is_left_out = is_large_row | mostly_wild(far_cells, known)
    pilot = _pilot(values, far_cells, is_left_out, scaled.can_be_wild)

    residuals = np.nan_to_num(pilot.residuals[:, :WINDOW])
    is_unexplained = ~(abs(pilot.residuals) < _LARGE_RESIDUAL)  # also where there is no model
    is_wild_row = still_wild(is_large_row, residuals, counted[:, :WINDOW])
    is_wild_row |= mostly_wild(far_cells & is_unexplained, known)
    is_suspect = is_large_row | pilot.wild.any(axis=1)
    kinds = rare_kinds(values[:, :WINDOW], residuals, is_suspect, is_judged[:WINDOW])
    is_spared = np.zeros(values.shape, bool)
    for kind in kinds:
        is_wild_row[kind.rows] = False
        is_spared[kind.rows] = ~far_cells[kind.rows]  # they can have gross errors too
        is_spared[np.ix_(kind.rows, kind.columns)] = True
    if levelling is not None:
        is_wild_row &= ~levelling.is_disturbed
    is_cleared = far_cells & ~pilot.wild
    return _Suspects(
        is_wild_row=_dispensable(is_wild_row, scaled.values),
        row_ratios=ratios,
        is_cleared=is_cleared,
        real_extremes=is_cleared & is_unexplained & ~is_spared,
        is_spared=is_spared,
        rare_kinds=tuple(kind for kind in kinds if not kind.is_level),
        pilot=pilot.of_all_rows,
    )


def _no_suspects(shape: tuple[int, ...]) -> _Suspects:
    none = np.zeros(shape, bool)
    return _Suspects(none[:, 0], np.ones(shape[0]), none, none, none, (), None)


def _with_real_extremes(found: Survey, wishes: Wishes, levelling: Levelling | None) -> Survey:
    """Of a very short table. If other columns follow its extremes, no repair tames them."""
    plain, scaled = found.plain, found.scaled
    left = _levelled(scaled, levelling)
    if not followed_reach(left.standardised, far_cells := left.far_cells() & scaled.can_be_far):
        return found
    is_open = wishes.transforms == AUTO
    kept = {column: kind for column, kind in scaled.transforms.items() if not is_open[column]}
    declined = {column: kind for column, kind in scaled.transforms.items() if is_open[column]}
    scaled = Scaled(plain.values, kept, plain.trims, {**scaled.declined, **declined})
    standardised = _levelled(scaled, levelling).standardised
    is_gross = far_cells & (abs(standardised) > (followed_reach(standardised, far_cells) or np.inf))
    return dataclasses.replace(
        found,
        scaled=scaled,
        far_cells=is_gross,
        real_extremes=far_cells & ~is_gross,
        is_judged=is_gross,
        rare_kinds=(),
        pilot=None,
    )


def survey(values: Rows, wishes: Wishes, levelling: Levelling | None = None) -> Survey:
    """Shapes and wild rows hide each other, so the shapes are read again without those rows."""
    plain = Scaled(values, {}, wishes.outliers)
    if codes := find_codes(plain.marginals) if wishes.outliers else {}:
        plain = Scaled(without_codes(values, codes), {}, wishes.outliers)
    scaled = _first_scaled(plain, wishes.transforms, levelling)
    found = _suspects(scaled, levelling) if wishes.outliers else _no_suspects(values.shape)
    rows = np.flatnonzero(~found.is_wild_row)
    if found.is_wild_row.any():
        levelling = levelling and levelling.take_rows(rows)
        plain = Scaled(plain.values[rows], {}, wishes.outliers)
        scaled = _first_scaled(plain, wishes.transforms, levelling)
    is_judged = scaled.can_be_wild & ~found.is_spared[rows] & wishes.outliers
    far_cells = is_judged & ~found.is_cleared[rows]
    if wishes.outliers:
        far_cells &= _levelled(scaled, levelling).far_cells() & scaled.can_be_far
    surveyed = Survey(
        codes=codes,
        is_wild_row=found.is_wild_row,
        row_ratios=found.row_ratios,
        plain=plain,
        scaled=scaled,
        far_cells=far_cells,
        real_extremes=found.real_extremes[rows],
        is_judged=is_judged,
        rare_kinds=tuple(
            kind._replace(rows=np.searchsorted(rows, kind.rows)) for kind in found.rare_kinds
        ),
        pilot=found.pilot,
    )
    is_very_short = wishes.outliers and len(rows) < _VERY_SHORT
    return _with_real_extremes(surveyed, wishes, levelling) if is_very_short else surveyed
