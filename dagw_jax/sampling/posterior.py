"""The distribution that the kernels sample: each node's posterior over its set of parents.

Given an order, the graph prior and the marginal likelihood are both products over the nodes. So
the nodes' parent sets are independent, and a batch of nodes is a batch of separate chains. The
log posterior of one node's set, up to a constant, is called its score.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dagw_jax.scoring.gram import Gram
from dagw_jax.scoring.score import SizeTerms

Parents = Int[Array, "batch width"]
"""A row of slots for each node. A slot holds a parent, or is empty."""


class ParentPosterior(NamedTuple):
    """The posteriors of a batch of nodes.

    No kernel keeps anything of it between calls, so the data and the prior may change from one
    call to the next. Nodes may also differ in their data: see `Gram.row_weights` and `SizeTerms`.
    """

    child: Int[Array, " batch"]  # the node of each row; one node may have several rows
    posterior_scale: Gram  # the paper's U + T: the prior's scale plus the scatter matrix
    prior_scale: Gram  # U
    terms: SizeTerms  # with the prior log odds that all edges share, and the limit on parents
    empty: Int[Array, ""]  # what an empty slot holds: p, the index of a dummy variable
    required_count: Int[Array, " batch"]  # this many leading slots hold parents that must stay
    # Entry [row, t, j] of these two is about the variable t * tile + j as a parent.
    optional: Bool[Array, "batch tiles tile"]  # whether it may come and go
    extra_log_odds: Float[Array, "batch tiles tile"] | None = None  # beyond the shared ones

    @property
    def scales(self) -> tuple[Gram, Gram]:
        """The posterior's scale, then the prior's."""
        return self.posterior_scale, self.prior_scale

    def count_parents(self, parents: Parents) -> Int[Array, " batch"]:
        """The number of parents in each row."""
        return jnp.sum(parents != self.empty, axis=1, dtype=jnp.int32)

    def count_optional(self, parents: Parents) -> Int[Array, " batch"]:
        """The number of parents in each row that are not required."""
        return self.count_parents(parents) - self.required_count
