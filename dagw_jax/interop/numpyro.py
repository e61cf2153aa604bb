"""The DAG-Wishart law as a NumPyro distribution. Needs the `numpyro` extra."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from dagw_jax._extras import require
from dagw_jax._numerics import as_float, known, over_leading_axes
from dagw_jax.gaussian.model import GaussianDag
from dagw_jax.graphs.dag import Dag, host_parents
from dagw_jax.interop import plates
from dagw_jax.wishart.law import DagWishart

__all__ = ["DagWishartDistribution"]

_distributions = require("numpyro.distributions", "numpyro")
_constraints = _distributions.constraints


def _flattened(array: Array, batch: tuple[int, ...], axes: int) -> Array:
    """`array`, whose last `axes` axes describe one law, with one leading axis over `batch`."""
    own = array.shape[array.ndim - axes :]
    return jnp.broadcast_to(array, batch + own).reshape(math.prod(batch), *own)


class DagWishartDistribution(_distributions.Distribution):  # type: ignore[name-defined]
    """A law on unconstrained vectors: the log residual variances, then the edges' coefficients.

    `to_model` turns a value into a `GaussianDag`. The scale and shapes may be latent, and may have
    leading axes for the plates around them. The graph fixes the length of the vector, so it cannot
    be traced.

    `scale_axes` says whether each law's scale is a number (0), a diagonal (1) or a matrix (2). By
    default that follows from the shapes of the scale, the graph and the plates.
    """

    arg_constraints = {"scale": _constraints.real_matrix, "alpha": _constraints.real_vector}
    support = _constraints.real_vector
    pytree_data_fields = ("scale", "alpha")
    pytree_aux_fields = ("_parents", "_order")  # static, so that scan and vmap do not stack them

    def __init__(
        self,
        dag: Dag,
        scale: Any,
        alpha: Any,
        *,
        validate_args: Any = None,
        scale_axes: int | None = None,
    ) -> None:
        self._parents = tuple(map(tuple, host_parents(dag, type(self).__name__).tolist()))
        self._order = tuple(np.asarray(dag.order).tolist())
        if scale_axes is None:
            scale_axes = plates.scale_axes(scale, dag.size)
        if not 0 <= scale_axes <= min(np.ndim(scale), 2):
            raise ValueError(f"scale_axes={scale_axes} does not fit a scale of {np.shape(scale)}.")
        alpha_axes = plates.shape_axes(alpha, dag.size)
        scale = as_float(scale)
        alpha = jnp.asarray(alpha, scale.dtype)
        batch = jnp.broadcast_shapes(
            scale.shape[: scale.ndim - scale_axes], alpha.shape[: alpha.ndim - alpha_axes]
        )
        if batch:
            members = _flattened(scale, batch, scale_axes), _flattened(alpha, batch, alpha_axes)
            if known(members):
                for member in zip(*members):
                    DagWishart(dag, *member)  # raises if that member is no proper law
            law = jax.vmap(lambda *member: DagWishart(dag, *member))(*members)
        else:
            law = DagWishart(dag, scale, alpha)
        self.scale = law.scale.reshape(*batch, dag.size, dag.size)
        self.alpha = law.alpha.reshape(*batch, dag.size)
        super().__init__(batch, (dag.size + len(self.child),), validate_args=validate_args)

    @property
    def _dag(self) -> Dag:
        with jax.ensure_compile_time_eval():
            return Dag(jnp.array(self._parents, jnp.int32), jnp.array(self._order, jnp.int32))

    def _law(self, scale: Array, alpha: Array) -> DagWishart:
        valid = DagWishart(self._dag, 1.0, len(self._order) + 2.0)
        return eqx.tree_at(lambda law: (law.scale, law.alpha), valid, (scale, alpha))

    @property
    def law(self) -> DagWishart:
        """The `DagWishart`. In a batch, its scale and shapes have the batch's leading axes."""
        return self._law(self.scale, self.alpha)

    @property
    def child(self) -> np.ndarray:
        """The child of each edge, in the order of a value's coefficients."""
        return np.nonzero(np.array(self._parents) < len(self._order))[0]

    @property
    def slot(self) -> np.ndarray:
        """The place of each edge among its child's parents."""
        return np.nonzero(np.array(self._parents) < len(self._order))[1]

    @property
    def has_rsample(self) -> bool:
        """Draws are differentiable in the scale and the shapes."""
        return True

    def to_model(self, value: Float[Array, "*batch coordinates"]) -> GaussianDag:
        """The model, or the batch of models, that `value` stands for."""
        dag, value = self._dag, jnp.asarray(value)
        if value.shape[-1:] != self.event_shape:
            raise ValueError(
                f"The value has shape {value.shape}. Its last axis needs {self.event_shape[0]} "
                f"numbers: {dag.size} log variances, then a coefficient for each edge."
            )

        def one(vector: Array) -> GaussianDag:
            weights = jnp.zeros(dag.parents.shape, vector.dtype)
            weights = weights.at[self.child, self.slot].set(vector[dag.size :])
            return GaussianDag(dag, weights, jnp.exp(vector[: dag.size]))

        return over_leading_axes(one, value.ndim - 1)(value)

    def _draw(self, key: PRNGKeyArray, scale: Array, alpha: Array, count: int) -> Array:
        models = self._law(scale, alpha).sample(key, count)
        parts = jnp.log(models.variances), models.weights[:, self.child, self.slot]
        return jnp.concatenate(parts, axis=1)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws."""
        count, batch = math.prod(sample_shape), self.scale.shape[:-2]
        if batch:
            keys = jax.random.split(key, math.prod(batch))
            members = _flattened(self.scale, batch, 2), _flattened(self.alpha, batch, 1)
            draws = jax.vmap(self._draw, (0, 0, 0, None), 1)(keys, *members, count)
        else:
            draws = self._draw(key, self.scale, self.alpha, count)
        return draws.reshape(*sample_shape, *batch, *self.event_shape)

    def _density(self, value: Array, scale: Array, alpha: Array) -> Array:
        jacobian = jnp.sum(value[..., : len(self._order)], axis=-1)
        return self._law(scale, alpha).log_prob(self.to_model(value)) + jacobian

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        """The Cholesky density, with the Jacobian of the logarithms."""
        value = jnp.asarray(value)
        if self.scale.ndim == 2:
            return self._density(value, self.scale, self.alpha)
        batch = jnp.broadcast_shapes(value.shape[:-1], self.scale.shape[:-2])
        members = (
            _flattened(value, batch, 1),
            _flattened(self.scale, batch, 2),
            _flattened(self.alpha, batch, 1),
        )
        return jax.vmap(self._density)(*members).reshape(batch)
