"""The distribution that the kernels sample: each node's posterior over its set of parents.

Given an order, the graph prior and the marginal likelihood are both products over the nodes. So
the nodes' parent sets are independent, and a batch of nodes is a batch of separate chains. The
log posterior of one node's set, up to a constant, is called its score.

Node i is a linear regression on its parents S, under a conjugate normal-inverse-gamma prior with
the scale matrix U. The data's scatter matrix T, with n degrees of freedom, turns that into
`A = U + T`. With the coefficients and the variance integrated out, the score is

    constant + a log U[i, i | S] - (a + n / 2) log A[i, i | S] - log(det A[S, S] / det U[S, S]) / 2

plus the prior log odds of each edge. `A[i, i | S]` is what remains of `A[i, i]` after regression
on S. The constant and the shape a depend only on the size of S; `SizeTerms` tabulates them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dagw_jax.scoring.reduced import Tiled
from dagw_jax.scoring.score import SizeTerms
from dagw_jax.scoring.tiled import FEW_SLOTS, SLOT_GROUP

Parents = Int[Array, "batch width"]
"""A row of slots for each node. A slot holds a parent, or is empty."""


class ParentPosterior(NamedTuple):
    """The posteriors of a batch of nodes.

    No kernel keeps anything of it between calls, so the data and the prior may change from one
    call to the next. Nodes may also differ in their data: see `Reduced` and `SizeTerms`.
    """

    child: Int[Array, " batch"]  # the node of each row; one node may have several rows
    posterior_scale: Tiled  # A
    prior_scale: Tiled  # U
    terms: SizeTerms  # with the prior log odds that all edges share, and the limit on parents
    empty: Int[Array, ""]  # what an empty slot holds: p, the index of a placeholder with no data
    required_count: Int[Array, " batch"]  # this many leading slots hold parents that must stay
    # Entry [row, t, j] of these two is about the variable t * tile + j as a parent.
    optional: Bool[Array, "batch tiles tile"]  # whether it may come and go
    extra_log_odds: Float[Array, "batch tiles tile"] | None = None  # beyond the shared ones

    @property
    def scales(self) -> tuple[Tiled, Tiled]:
        """The posterior's scale, then the prior's."""
        return self.posterior_scale, self.prior_scale

    def count_parents(self, parents: Parents) -> Int[Array, " batch"]:
        """The number of parents in each row."""
        return jnp.sum(parents != self.empty, axis=1, dtype=jnp.int32)

    def slot_groups(self, parents: Parents) -> Int[Array, ""]:
        """How many leading groups of slots hold all parents of the batch."""
        if parents.shape[1] <= FEW_SLOTS:
            return jnp.int32(-(-parents.shape[1] // SLOT_GROUP))
        groups = jnp.arange(parents.shape[1], dtype=jnp.int32) // SLOT_GROUP + 1
        return jnp.max(jnp.where(parents != self.empty, groups[None], 0))

    def count_optional(self, parents: Parents) -> Int[Array, " batch"]:
        """The number of parents in each row that are not required."""
        return self.count_parents(parents) - self.required_count
