"""A scale matrix laid out for the walk, which reads single entries and scans whole tiles of it.

A scan needs `weights @ A[members, tile]` for each family of a batch. With m rows of data that
costs m operations a candidate from the factor, and as many as there are members from the stored
matrix. Both forms leave the ridge out of their products.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import HostOrDevice, einsum, with_slice
from dagw_jax.scoring.gram import Gram

SLOT_GROUP = 4  # slots are taken in groups of this many, to skip the padding
FEW_SLOTS = 12  # up to here, skipping is not worth its loops

Members = Int[Array, "batch width"]
T = TypeVar("T")


def over_first(visit: Callable[[Array, T], T], start: T, in_use: Array, count: int) -> T:
    """Visit the first `in_use` of `count` tiles or groups. A lone one compiles to less unlooped."""
    return visit(jnp.int32(0), start) if count == 1 else lax.fori_loop(0, in_use, visit, start)


def in_groups(by_slot: Array, axis: int) -> Array:
    """The slots along `axis` as the two leading axes (group, slot), padded with zeros."""
    by_slot = jnp.moveaxis(by_slot, axis, 0)
    spare = [(0, -len(by_slot) % SLOT_GROUP)] + [(0, 0)] * (by_slot.ndim - 1)
    return jnp.pad(by_slot, spare).reshape(-1, SLOT_GROUP, *by_slot.shape[1:])


def take(table: Array, *index: Array) -> Array:
    """`table[index]`, for an index that is in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def combine(
    table: Float[Array, "variables length"],
    weights: Float[Array, "count batch width"],
    members: Members,
    groups: Int[Array, ""],
) -> Float[Array, "count batch length"]:
    """Weighted sums of each family's rows of `table`, over the first `groups` groups of slots."""
    count, batch, width = weights.shape
    grouped_weights = in_groups(weights.reshape(-1, width), axis=1)
    grouped_members = in_groups(jnp.tile(members, (count, 1)), axis=1)

    def add_group(group: Array, total: Array) -> Array:
        # Written out, since XLA then reads each row where it lies instead of gathering a copy.
        these_weights, these = grouped_weights[group], grouped_members[group]
        for slot in range(SLOT_GROUP):
            total += these_weights[slot][:, None] * take(table, these[slot])
        return total

    nothing = jnp.zeros((count * batch, table.shape[1]), table.dtype)
    return over_first(add_group, nothing, groups, len(grouped_members)).reshape(count, batch, -1)


class Factored(NamedTuple):
    """For few rows of data, and for a diagonal matrix, which has none."""

    gram: Gram
    columns: Float[Array, "tiles m tile"]  # the factor again, in the precision of the scans

    @classmethod
    def of(cls, gram: Gram, tile: int, scan_dtype: Any = None) -> "Factored":
        """NumPy input gives NumPy output."""
        padded, rows = gram.factor.shape
        columns = gram.factor.reshape(padded // tile, tile, rows).swapaxes(1, 2)
        return cls(gram, columns.astype(scan_dtype or columns.dtype))

    @property
    def ridge(self) -> Float[Array, " padded"]:
        """What the matrix has on its diagonal beyond the products."""
        return self.gram.ridge

    @property
    def is_diagonal(self) -> bool:
        """Whether all products are zero."""
        return self.gram.is_diagonal

    @property
    def scan_dtype(self) -> Any:
        """The precision of `scan`."""
        return self.columns.dtype

    def with_ridge(self, ridge: Float[Array, " padded"]) -> "Factored":
        """The same products with another ridge."""
        return self._replace(gram=self.gram._replace(ridge=ridge))

    def block(self, members: Members) -> Float[Array, "batch width width"]:
        """The products among each family's members."""
        rows = self.gram.factor[members]
        return einsum("bjm,bkm->bjk", rows, rows)

    def pairs(self, left: Members, right: Members) -> Float[Array, "batch width"]:
        """The product of each variable in `left` with the one in its place in `right`."""
        return jnp.sum(self.gram.factor[left] * self.gram.factor[right], axis=2)

    def column(
        self, members: Members, other: Int[Array, " batch"], groups: Int[Array, ""]
    ) -> Float[Array, "batch width"]:
        """The products of each family's members with one `other` variable."""
        target = self.gram.factor[other]
        if members.shape[1] <= FEW_SLOTS:
            return einsum("bjm,bm->bj", self.gram.factor[members], target)
        grouped = in_groups(members, axis=1).mT

        def fill(group: Array, products: Array) -> Array:
            rows = take(self.gram.factor, grouped[group])
            return with_slice(products, group, einsum("bjm,bm->bj", rows, target), axis=1)

        blank = jnp.zeros((len(members), len(grouped), SLOT_GROUP), target.dtype)
        products = over_first(fill, blank, groups, len(grouped))
        return products.reshape(len(members), -1)[:, : members.shape[1]]

    def _exact_columns(self, tile: Array) -> Float[Array, "tile m"]:
        tiles, rows, length = self.columns.shape
        return self.gram.factor.reshape(tiles, length, rows)[tile]

    def squares(self, tile: Int[Array, ""]) -> Float[Array, "1 tile"]:
        """The products of a tile's variables with themselves."""
        return jnp.sum(self._exact_columns(tile) ** 2, axis=1)[None]

    def all_directions(
        self, weights: Float[Array, "count batch width"], members: Members
    ) -> Float[Array, "count batch m"]:
        """Many combinations of the members, as `products` takes them."""
        return einsum("cbk,bkm->cbm", weights, self.gram.factor[members])

    def products(
        self, directions: Array, members: Members, groups: Array, tile: Int[Array, ""]
    ) -> Float[Array, "count batch tile"]:
        """The products of such combinations with a tile's variables."""
        return einsum("cbm,jm->cbj", directions, self._exact_columns(tile))

    def directions(
        self, weights: Float[Array, "count batch width"], members: Members, groups: Array
    ) -> Float[Array, "count batch m"]:
        """A few combinations of the members, as `scan` takes them."""
        if members.shape[1] <= FEW_SLOTS:
            return self.all_directions(weights, members).astype(self.scan_dtype)
        return combine(self.gram.factor, weights, members, groups).astype(self.scan_dtype)

    def scan(
        self, directions: Array, members: Members, groups: Array, tile: Int[Array, ""]
    ) -> Float[Array, "count batch tile"]:
        """`products`, in the precision of the scans."""
        return einsum("cbm,mj->cbj", directions, self.columns[tile])


class Stored(NamedTuple):
    """For many rows of data. Its methods are those of `Factored`, with weights as directions.

    It may hold several matrices, one below another, of which each family of a batch reads its own.
    """

    matrix: Float[HostOrDevice, "tiles layers*padded tile"]  # [t, i, j] is for i and t * tile + j
    ridge: Float[HostOrDevice, " padded"]
    layer: Int[Array, " batch"] | None = None

    def _rows(self, variables: Int[Array, "batch *others"]) -> Array:
        if self.layer is None:
            return variables
        return variables + len(self.ridge) * self.layer.reshape(-1, *[1] * (variables.ndim - 1))

    @property
    def is_diagonal(self) -> bool:
        """Never: a diagonal matrix has nothing to store."""
        return False

    @property
    def scan_dtype(self) -> Any:
        """That of the matrix."""
        return self.matrix.dtype

    def with_ridge(self, ridge: Float[Array, " padded"]) -> "Stored":
        """As `Factored.with_ridge`."""
        return self._replace(ridge=ridge)

    def pairs(self, left: Int[Array, "*shape"], right: Int[Array, "*other"]) -> Array:
        """As `Factored.pairs`."""
        tile, place = jnp.divmod(right, self.matrix.shape[2])
        return take(self.matrix, tile, self._rows(left), place)

    def block(self, members: Members) -> Float[Array, "batch width width"]:
        """As `Factored.block`."""
        return self.pairs(members[:, :, None], members[:, None, :])

    def column(self, members: Members, other: Array, groups: Array) -> Float[Array, "batch width"]:
        """As `Factored.column`."""
        return self.pairs(members, other[:, None])

    def squares(self, tile: Int[Array, ""]) -> Float[Array, "#batch tile"]:
        """As `Factored.squares`."""
        places = jnp.arange(self.matrix.shape[2], dtype=tile.dtype)[None]
        return take(self.matrix, tile, self._rows(tile * self.matrix.shape[2] + places), places)

    def all_directions(self, weights: Array, members: Members) -> Array:
        """The weights themselves."""
        return weights

    def products(
        self, directions: Array, members: Members, groups: Array, tile: Int[Array, ""]
    ) -> Float[Array, "count batch tile"]:
        """As `Factored.products`."""
        _, height, length = self.matrix.shape
        rows = self.matrix.reshape(-1, length)
        return combine(rows, directions, tile * height + self._rows(members), groups)

    def directions(self, weights: Array, members: Members, groups: Array) -> Array:
        """The weights themselves."""
        return weights

    def scan(
        self, directions: Array, members: Members, groups: Array, tile: Int[Array, ""]
    ) -> Float[Array, "count batch tile"]:
        """The same as `products`."""
        return self.products(directions, members, groups, tile)


Whole = Factored | Stored
