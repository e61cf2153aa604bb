"""The DAG-Wishart law as a NumPyro distribution. Needs the `numpyro` extra."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from dagw_jax._extras import require
from dagw_jax._numerics import over_leading_axes
from dagw_jax.gaussian.model import GaussianDag
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.law import DagWishart

__all__ = ["DagWishartDistribution"]

_distributions = require("numpyro.distributions", "numpyro")


class DagWishartDistribution(_distributions.Distribution):  # type: ignore[name-defined]
    """A law on unconstrained vectors: the log residual variances, then the edges' coefficients.

    `to_model` turns a value into a `GaussianDag`. The scale and shapes may be latent. The graph
    fixes the length of the vector, so it cannot be traced.
    """

    support = _distributions.constraints.real_vector
    pytree_data_fields = ("law", "child", "slot")

    def __init__(self, dag: Dag, scale: Any, alpha: Any, *, validate_args: Any = None) -> None:
        self.law = DagWishart(dag, scale, alpha)
        self.child, self.slot = np.nonzero(np.asarray(dag.parents) < dag.size)
        super().__init__(event_shape=(dag.size + len(self.child),), validate_args=validate_args)

    @property
    def has_rsample(self) -> bool:
        """Draws are differentiable in the scale and the shapes."""
        return True

    def to_model(self, value: Float[Array, "*batch coordinates"]) -> GaussianDag:
        """The model, or the batch of models, that `value` stands for."""
        dag = self.law.dag

        def one(vector: Array) -> GaussianDag:
            weights = jnp.zeros(dag.parents.shape, vector.dtype)
            weights = weights.at[self.child, self.slot].set(vector[dag.size :])
            return GaussianDag(dag, weights, jnp.exp(vector[: dag.size]))

        return over_leading_axes(one, jnp.ndim(value) - 1)(jnp.asarray(value))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws."""
        models = self.law.sample(key, math.prod(sample_shape))
        parts = jnp.log(models.variances), models.weights[:, self.child, self.slot]
        return jnp.concatenate(parts, axis=1).reshape(*sample_shape, -1)

    def log_prob(self, value: Array) -> Array:
        """The Cholesky density, with the Jacobian of the logarithms."""
        jacobian = jnp.sum(value[..., : self.law.dag.size], axis=-1)
        return self.law.log_prob(self.to_model(value)) + jacobian
