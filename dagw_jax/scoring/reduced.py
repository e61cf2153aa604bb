"""A scale matrix from which each family of a batch takes some rows of data out again.

The whole matrix is still shared by the batch. Each row that is taken out costs a scan about as
much as one more parent does in a stored matrix.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import with_slice
from dagw_jax.scoring.tiled import SLOT_GROUP, Members, Whole, combine, over_first, take


class Reduced(NamedTuple):
    """`whole` less the cross-product of some rows. Its methods are those of `Factored`.

    A direction is that of the whole matrix, followed by a weight for each row that is taken out.
    """

    whole: Whole
    omitted: Float[Array, "tiles total tile"]  # the rows of all nodes, and one of zeros
    own: Int[Array, "batch most"]  # each family's among them, padded with that one
    own_groups: Int[Array, ""]  # of `SLOT_GROUP` rows; no later one holds any

    @property
    def ridge(self) -> Float[Array, " padded"]:
        """That of the whole."""
        return self.whole.ridge

    @property
    def is_diagonal(self) -> bool:
        """Never: it holds data."""
        return False

    @property
    def scan_dtype(self) -> Any:
        """That of the whole."""
        return self.whole.scan_dtype

    def _rows(self, group: Array) -> Int[Array, "batch rows"]:
        return self.own.reshape(len(self.own), -1, SLOT_GROUP)[:, group]

    def _cells(self, group: Array, members: Members) -> Float[Array, "batch rows width"]:
        tile, place = jnp.divmod(members[:, None, :], self.omitted.shape[2])
        return take(self.omitted, tile, self._rows(group)[:, :, None], place)

    def _over_groups(self, visit: Callable[[Array, Array], Array], start: Array) -> Array:
        return over_first(visit, start, self.own_groups, self.own.shape[1] // SLOT_GROUP)

    def _less(self, whole: Array, by_row: Callable[[Array], Array]) -> Array:
        """`whole` less the terms that `by_row` gives for a group, along their second axis."""

        def subtract(group: Array, rest: Array) -> Array:
            terms = by_row(group)
            return rest - sum(terms[:, row] for row in range(SLOT_GROUP))

        return self._over_groups(subtract, whole)

    def block(self, members: Members) -> Float[Array, "batch width width"]:
        """As `Factored.block`."""

        def by_row(group: Array) -> Array:
            cells = self._cells(group, members)
            return cells[:, :, :, None] * cells[:, :, None, :]

        return self._less(self.whole.block(members), by_row)

    def _less_pairs(self, whole: Array, left: Members, right: Members) -> Array:
        return self._less(whole, lambda group: self._cells(group, left) * self._cells(group, right))

    def pairs(self, left: Members, right: Members) -> Float[Array, "batch width"]:
        """As `Factored.pairs`."""
        return self._less_pairs(self.whole.pairs(left, right), left, right)

    def column(self, members: Members, other: Array, groups: Array) -> Float[Array, "batch width"]:
        """As `Factored.column`."""
        return self._less_pairs(self.whole.column(members, other, groups), members, other[:, None])

    def squares(self, tile: Int[Array, ""]) -> Float[Array, "batch tile"]:
        """As `Factored.squares`."""
        whole = jnp.broadcast_to(self.whole.squares(tile), (len(self.own), self.omitted.shape[2]))
        return self._less(whole, lambda group: take(self.omitted, tile, self._rows(group)) ** 2)

    def _continued(self, directions: Array, weights: Array, members: Members) -> Array:
        """The whole matrix's `directions` with the weights of the rows."""
        count, batch, _ = weights.shape

        def fill(group: Array, found: Array) -> Array:
            of_group = jnp.sum(weights[:, :, None] * self._cells(group, members)[None], axis=3)
            return with_slice(found, group, of_group, axis=2)

        shape = count, batch, self.own.shape[1] // SLOT_GROUP, SLOT_GROUP
        of_rows = self._over_groups(fill, jnp.zeros(shape, weights.dtype)).reshape(count, batch, -1)
        return jnp.concatenate([directions, of_rows.astype(directions.dtype)], axis=2)

    def all_directions(self, weights: Array, members: Members) -> Array:
        """As `Factored.all_directions`."""
        return self._continued(self.whole.all_directions(weights, members), weights, members)

    def directions(self, weights: Array, members: Members, groups: Array) -> Array:
        """As `Factored.directions`."""
        return self._continued(self.whole.directions(weights, members, groups), weights, members)

    def _less_products(
        self, of_whole: Callable[[Array], Array], directions: Array, tile: Array
    ) -> Array:
        _, total, length = self.omitted.shape
        most = self.own.shape[1]
        whole = of_whole(directions[:, :, :-most])
        table, weights = self.omitted.reshape(-1, length), directions[:, :, -most:]
        of_rows = combine(
            table, weights.astype(table.dtype), tile * total + self.own, self.own_groups
        )
        return whole - of_rows.astype(whole.dtype)

    def products(
        self, directions: Array, members: Members, groups: Array, tile: Int[Array, ""]
    ) -> Float[Array, "count batch tile"]:
        """As `Factored.products`."""
        return self._less_products(
            lambda part: self.whole.products(part, members, groups, tile), directions, tile
        )

    def scan(
        self, directions: Array, members: Members, groups: Array, tile: Int[Array, ""]
    ) -> Float[Array, "count batch tile"]:
        """As `Factored.scan`."""
        return self._less_products(
            lambda part: self.whole.scan(part, members, groups, tile), directions, tile
        )


Tiled = Whole | Reduced
