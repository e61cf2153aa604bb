"""The matrices U + T and U in factored form, and families of nodes inside them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import einsum, inverse_root, root_log_det
from dagw_jax.gaussian.pivots import compress


class Gram(NamedTuple):
    """The matrix `factor @ factor.T + diag(ridge)`, which is never formed.

    Rows from p on are dummy variables: no data and a unit ridge. An empty parent slot holds
    one, so padding changes no determinant or residual and needs no mask.
    """

    factor: Float[Array, "padded m"]
    ridge: Float[Array, " padded"]

    @property
    def is_diagonal(self) -> bool:
        """Whether the factor is empty, as for a diagonal prior scale."""
        return self.factor.shape[1] == 0

    def padded_to(self, length: int) -> "Gram":
        """The matrix with dummy variables added, up to `length` in all."""
        xp = self.factor.__array_namespace__()
        spare = 0, length - len(self.ridge)
        return self._replace(
            factor=xp.pad(self.factor, (spare, (0, 0))),
            ridge=xp.pad(self.ridge, spare, constant_values=1),
        )


def factor_scales(rows: Any, scale: Any, padded: int) -> tuple[Gram, Gram]:
    """`U + T` and `U`, for `T = rows.T @ rows`. NumPy input gives NumPy output."""
    xp = rows.__array_namespace__()
    size = rows.shape[1]
    scale = xp.asarray(scale, dtype=rows.dtype)
    if scale.ndim == 2:
        prior_rows, ridge = xp.linalg.cholesky(scale).T, xp.zeros(size, dtype=rows.dtype)
        rows = xp.concat([rows, prior_rows])
    else:
        prior_rows, ridge = rows[:0], xp.broadcast_to(scale, (size,))
    posterior_ridge = ridge
    if len(rows) > size and xp is not np and scale.ndim < 2:
        rows, moved = compress(rows, ridge)
        posterior_ridge = ridge - moved
    elif len(rows) > size:  # on the host nothing is differentiated, and a full scale has full rank
        rows = xp.linalg.qr(rows, mode="r")
    posterior = Gram(rows.T, posterior_ridge)
    prior = Gram(prior_rows.T, ridge)
    return posterior.padded_to(padded), prior.padded_to(padded)


class Family(NamedTuple):
    """A batch of nodes, each regressed on its parents S inside one `Gram` A."""

    root: Float[Array, "batch width width"]  # inv(A[S, S]) = root.T @ root
    basis: Float[Array, "batch width m"]  # root @ factor[S]
    coefficients: Float[Array, "batch width"]
    errors: Float[Array, "batch m"]  # the node's factor row minus its fitted value
    residual: Float[Array, " batch"]  # A[i, i | S]
    log_det: Float[Array, " batch"]  # of A[S, S]


def open_families(
    gram: Gram, child: Int[Array, " batch"], parents: Int[Array, "batch width"]
) -> Family:
    """Regress each child on its parents from scratch."""
    rows, ridge, target = gram.factor[parents], gram.ridge[parents], gram.factor[child]
    identity = jnp.eye(parents.shape[1], dtype=ridge.dtype)[None]
    if gram.is_diagonal:
        root = identity / jnp.sqrt(ridge)[:, :, None]
        log_det = jnp.sum(jnp.log(ridge), axis=1)
        return Family(root, rows, jnp.zeros_like(ridge), target, gram.ridge[child], log_det)
    root = inverse_root(einsum("bjm,bkm->bjk", rows, rows) + identity * ridge[:, :, None])
    basis = einsum("bjk,bkm->bjm", root, rows)
    coefficients = einsum("bj,bjk->bk", einsum("bjm,bm->bj", basis, target), root)
    errors = target - einsum("bk,bkm->bm", coefficients, rows)
    # A sum of squares, where the textbook difference would cancel on a nearly exact fit.
    residual = gram.ridge[child] + jnp.sum(errors**2, 1) + jnp.sum(ridge * coefficients**2, 1)
    return Family(root, basis, coefficients, errors, residual, root_log_det(root))
