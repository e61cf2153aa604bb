"""The checked input of the functions that range over all graphs along one order."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import as_float, known
from dagw_jax.gaussian.families import scatter_rows
from dagw_jax.graphs.dag import checked_order
from dagw_jax.scoring.prior import Prior, check_prior, check_shapes, in_dtype, relabel_prior
from dagw_jax.scoring.score import SizeTerms, size_terms


class OrderedModel(eqx.Module):
    """Data and a prior, with the variables renamed to their places in the order."""

    rows: Float[Array, "n p"]  # rows.T @ rows is the scatter matrix
    prior: Prior  # in the dtype of the rows
    order: Int[Array, " p"]  # the column of each node
    degrees: int = eqx.field(static=True)
    max_parents: int = eqx.field(static=True)  # below p

    @property
    def size(self) -> int:
        """The number of variables, p."""
        return self.rows.shape[-1]

    def terms(self, counts: Float[Array, " sizes"]) -> SizeTerms:
        """The size terms for families with these numbers of parents, without the graph prior."""
        return size_terms(self.prior.c, self.prior.b, self.degrees, counts)


def ordered_model(
    x: Any, prior: Prior, mean: str, max_parents: int, order: Any, *, searched: bool
) -> OrderedModel:
    """Check a user's arguments as far as they can be read. `searched` is as for `check_prior`."""
    if not isinstance(max_parents, int | np.integer) or max_parents < 0:
        raise ValueError(
            f"max_parents must be a whole number, zero or more, not {max_parents!r}. It sets the "
            "shapes of arrays, so under jit it must be static."
        )
    x = as_float(x)
    if x.ndim != 2 or not x.shape[1]:
        raise ValueError(
            f"The data have shape {x.shape}; give one table of (rows, variables). "
            "Map over several with jax.vmap."
        )
    size = x.shape[1]
    max_parents = min(int(max_parents), size - 1)
    check_prior(prior, size, searched=searched)
    check_shapes(prior, max_parents)
    rows, degrees = scatter_rows(x, size, mean)
    prior = in_dtype(prior, rows.dtype)
    if order is None:
        return OrderedModel(rows, prior, jnp.arange(size, dtype=jnp.int32), degrees, max_parents)
    order = checked_order(order, size)
    if not known(order):  # it could not be checked, and a repeated column would look plausible
        is_valid = jnp.all(jnp.sort(order) == jnp.arange(size, dtype=order.dtype))
        rows = jnp.where(is_valid, rows, jnp.nan)
    return OrderedModel(rows[:, order], relabel_prior(prior, order), order, degrees, max_parents)
