"""The DAG-Wishart distribution on one graph."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dagw_jax._numerics import as_float, einsum, known, listing
from dagw_jax.gaussian.families import check_scale, data_constant, scatter_rows
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart import nodewise


class DagWishart(eqx.Module):
    """The conjugate law of a `GaussianDag`, with one shape a node.

    Its density in the Cholesky parameters is proportional to
    `exp(-trace(precision @ scale) / 2) * prod(variances ** (-alpha / 2))`.

    Attributes:
        dag: The graph.
        scale: The paper's U, a rate. A number or a vector is expanded to a diagonal matrix.
        alpha: The shapes. The law is proper exactly when `alpha > parent_counts + 2`.

    Values that can be read are checked, and a violated condition is a `ValueError`. Traced values
    cannot be checked: ask `is_proper`, `has_mean_columns` or `has_mean_covariance` for a status.
    """

    dag: Dag
    scale: Float[Array, "p p"]
    alpha: Float[Array, " p"]

    def __init__(self, dag: Dag, scale: Any, alpha: Any) -> None:
        scale = as_float(scale)
        check_scale(scale, dag.size)
        if jnp.shape(alpha := jnp.asarray(alpha, scale.dtype)) not in ((), (dag.size,)):
            raise ValueError(f"alpha has shape {alpha.shape}; give 1 or {dag.size} numbers.")
        self.dag = dag
        self.scale = scale if scale.ndim == 2 else jnp.diag(jnp.broadcast_to(scale, dag.size))
        self.alpha = jnp.broadcast_to(alpha, dag.size)
        if known(dag, alpha):
            self._require(2, "The DAG-Wishart law is improper", shapes=np.asarray(alpha))

    def _require(
        self, margin: int, problem: str, shapes: Any = None, skip_roots: bool = False
    ) -> None:
        shapes = self.alpha if shapes is None else shapes
        if known(self.dag, shapes):
            counts = np.sum(np.asarray(self.dag.parents) < self.dag.size, axis=-1)
            valid = (np.asarray(shapes) > counts + margin) & np.isfinite(shapes)
            if len(nodes := np.flatnonzero(~valid & ~(skip_roots & (counts == 0)))):
                raise ValueError(
                    f"{problem}: alpha must exceed the number of parents plus {margin}, which "
                    f"fails at node {listing(nodes)}. Raise alpha there."
                )

    def _with(self, scale: Array, alpha: Array) -> Self:
        return eqx.tree_at(lambda law: (law.scale, law.alpha), self, (scale, alpha))

    def log_normalizer(self, *, per_node: bool = False) -> Array:
        """`log z(U, alpha)`, or its terms for each node."""
        terms = nodewise.log_normalizers(self.dag, self.scale, self.alpha)
        return terms if per_node else jnp.sum(terms)

    def update(self, x: Any, mean: str = "zero") -> Self:
        """The posterior after the rows `x`, whose `mean` is "zero" or "unknown" (flat prior)."""
        rows, degrees = scatter_rows(x, self.dag.size, mean)
        scale = self.scale + einsum("ni,nj->ij", rows, rows)
        return self._with(scale, (self.alpha + degrees).astype(scale.dtype))

    def log_marginal_likelihood(
        self, x: Any, mean: str = "zero", *, per_node: bool = False
    ) -> Array:
        """`log p(x)` with the parameters integrated out, or its terms for each node."""
        rows, degrees = scatter_rows(x, self.dag.size, mean)
        terms = self.update(x, mean).log_normalizer(per_node=True)
        terms += data_constant(len(rows), degrees) - self.log_normalizer(per_node=True)
        return terms if per_node else jnp.sum(terms)
