"""The order of the columns: given, implied by tiers, or left to be learned."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from dagw_jax._numerics import listing
from dagw_jax.tables.names import Header, check_distinct

_UNLISTED = -1  # the tier of columns that come first because no tier lists them


@dataclasses.dataclass(frozen=True, eq=False)
class Ordering:
    """Which columns may be parents of which."""

    columns: Int[np.ndarray, " p"]  # parents first; if the order is learned, only by tier
    tiers: Int[np.ndarray, " p"]  # of each column
    origin: str  # "given", "column", "tier and column" or "learned"
    roots: int = 0  # so many of the first `columns` are the past, and have no parents

    @property
    def learned(self) -> bool:
        """Whether the search is to find the order within each tier."""
        return self.origin == "learned"

    @property
    def node(self) -> Int[np.ndarray, " p"]:
        """The place of each column in `columns`."""
        return np.argsort(self.columns)

    def admits(self, edges: Int[np.ndarray, "edges 2"]) -> Bool[np.ndarray, " edges"]:
        """Whether each edge, from one column to another, can be in the graph."""
        parent, child = edges.T
        is_present = self.node[child] >= self.roots
        if self.learned:
            return (self.tiers[parent] <= self.tiers[child]) & (parent != child) & is_present
        return (self.node[parent] < self.node[child]) & is_present

    def with_past(self, lags: int) -> "Ordering":
        """For the header with that name. The past comes first, from its earliest step on."""
        if not lags:
            return self
        size = len(self.columns)
        columns = np.concatenate([self.columns + lag * size for lag in range(lags, -1, -1)])
        tiers = np.pad(self.tiers + 1, (0, lags * size))
        return Ordering(columns, tiers, self.origin, roots=lags * size)


def _refuse_mapping(value: Any, what: str) -> None:
    """Only a mapping's keys would be read, so its values must not say anything else."""
    if not isinstance(value, Mapping):
        return
    values = list(value.values())
    are_ranks = all(isinstance(item, Real) for item in values)
    are_groups = any(isinstance(item, list | tuple) for item in values)
    if are_groups or (are_ranks and values != sorted(values)):
        raise ValueError(f"Give {what} as a list, earliest first, and not as a dict.")


def _distinct(entries: Any, header: Header, where: str) -> np.ndarray:
    columns = header.locate(entries, where)
    check_distinct([header.names[column] for column in columns], where)
    return columns


def _each_once(entries: Any, header: Header, where: str) -> np.ndarray:
    columns = _distinct(entries, header, where)
    names = np.array(header.names, object)
    if len(absent := np.setdiff1d(np.arange(len(names)), columns)):
        raise ValueError(
            f"Columns missing from {where}: {listing(names[absent])}. List them, or drop them "
            "from the data. To place only some columns, use tiers."
        )
    return columns


def _is_rest(entry: Any, header: Header) -> bool:
    """Whether the entry is `...`, which stands for all the columns that are not listed."""
    return entry is Ellipsis or (
        isinstance(entry, str) and entry == "..." and not header.find(entry)
    )


def _members(tier: Any, header: Header) -> list[Any]:
    single = isinstance(tier, str) or not isinstance(tier, Iterable)
    return [tier] if single or (isinstance(tier, tuple) and header.find(tier)) else list(tier)


def _tier_numbers(tiers: Sequence[Sequence[Any]] | None, header: Header) -> np.ndarray:
    """The tier of each column. Those that no tier lists go where `...` stands, or else first."""
    if tiers is None:
        return np.zeros(len(header.names), int)
    if isinstance(tiers, str):
        raise ValueError(f"Give the tiers as lists of columns, such as [[{tiers!r}]].")
    _refuse_mapping(tiers, "the tiers")
    placed = [
        (number, entry) for number, tier in enumerate(tiers) for entry in _members(tier, header)
    ]
    rest = [number for number, entry in placed if _is_rest(entry, header)]
    listed = [(number, entry) for number, entry in placed if not _is_rest(entry, header)]
    if len(rest) > 1:
        raise ValueError("The tiers hold ... more than once. Keep one, for the other columns.")
    numbers = np.full(len(header.names), rest[0] if rest else _UNLISTED)
    columns = _distinct([entry for _, entry in listed], header, "the tiers")
    numbers[columns] = [number for number, _ in listed]
    if numbers.min() < 0 < numbers.max():
        warnings.warn(
            f"No tier lists {listing(np.array(header.names, object)[numbers < 0])}, so they come "
            "before all tiers. Put ... among the tiers to say where they go.",
            stacklevel=4,
        )
    return numbers - min(numbers.min(), 0)


def _given_order(order: Sequence[Any] | str, tiers: np.ndarray, header: Header) -> np.ndarray:
    if isinstance(order, str):
        raise ValueError(f"order={order!r} is not understood. Give names, indices or 'learn'.")
    _refuse_mapping(order, "the order")
    columns = _each_once(order, header, "the order")
    if len(drops := np.flatnonzero(np.diff(tiers[columns]) < 0)):
        first, second = (header.names[i] for i in columns[drops[0] : drops[0] + 2])
        raise ValueError(
            f"The order puts {first!r} before {second!r}, but the tiers put it after. "
            "Change one of them; columns that no tier lists come first, or where ... stands."
        )
    return columns


def resolve_ordering(
    header: Header,
    order: Sequence[Any] | str | None = None,
    tiers: Sequence[Sequence[Any]] | None = None,
    past: Sequence[str] = (),
) -> Ordering:
    """The arguments of `fit` with these names, once they agree with each other.

    The order may start with names of the `past`, as that of an earlier fit does.
    """
    if past and isinstance(order, list | tuple):
        order = list(itertools.dropwhile(set(past).__contains__, order))
    numbers = _tier_numbers(tiers, header)
    by_tier = np.argsort(numbers, kind="stable")
    if order is None:
        return Ordering(by_tier, numbers, "column" if tiers is None else "tier and column")
    if isinstance(order, str) and order == "learn":
        return Ordering(by_tier, numbers, "learned")
    return Ordering(_given_order(order, numbers, header), numbers, "given")
