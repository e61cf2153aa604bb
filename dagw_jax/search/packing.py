"""From a request for walks to the batches that the devices are sent."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree, UInt32

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.tiling import Tiling
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.host_scores import terms_with_graph_prior
from dagw_jax.search.launching import Batch, Listed, Own
from dagw_jax.search.problem import Problem
from dagw_jax.search.scales import is_layered, omitted_places

_SPARE_STAND_INS, _FEWEST_STAND_INS = 3, 10


class Request(NamedTuple):
    """The arguments of one call of `Target.walk`, with a row for each chain."""

    child: Int[np.ndarray, " rows"]
    parents: Parents  # with the required ones first
    seeds: UInt32[np.ndarray, "rows 2"]
    banned: Parents | None
    shift: Float[np.ndarray, " rows"]


class Packer(NamedTuple):
    """For one request, under one posterior, and in rows of one width."""

    problem: Problem
    prior: Prior
    edge_probability: float
    tiling: Tiling
    request: Request
    width: int

    def batch(self, index: Int[np.ndarray, " batch"]) -> Batch:
        """These chains of the request."""
        problem, request = self.problem, self.request
        child = request.child[index]
        required = problem.constraints.required[child]
        return Batch(
            child=child,
            parents=problem.padding.widen(request.parents[index, : self.width], self.width),
            required_count=problem.padding.counts(required).astype(np.int32),
            optional_bits=self._optional_bits(index),
            seeds=request.seeds[index],
            log_odds_shift=request.shift[index],
            parent_limit=self._parent_limit(index),
            listed=self._listed(child),
            own=self._own(child),
        )

    def _optional_bits(self, index: np.ndarray) -> np.ndarray:
        request, size = self.request, self.problem.size
        optional = self.problem.constraints.optional(request.child[index])
        optional = np.pad(optional, ((0, 0), (0, self.tiling.padded(size) - size)))
        if request.banned is not None:
            np.put_along_axis(optional, request.banned[index], False, axis=1)
        return np.packbits(optional.reshape(len(index), -1, self.tiling.tile(size)), axis=2)

    def _own(self, child: np.ndarray) -> Own | None:
        problem = self.problem
        if (omitted := problem.data.omitted) is None:
            return None
        degrees = problem.data.node_degrees[child]
        terms = terms_with_graph_prior(
            problem, self.prior, self.edge_probability, degrees, self.width
        )
        own = cast(Own(terms.constant, terms.posterior_shape), problem.run.dtype)
        if is_layered(problem, self.tiling):
            return own._replace(layer=omitted.conditions()[1][child].astype(np.int32))
        counts = omitted.lengths[child].astype(np.int32)
        return own._replace(omitted=omitted_places(omitted, child), omitted_count=counts)

    def _parent_limit(self, index: np.ndarray) -> np.ndarray:
        """A node whose parents are banned would take ever more stand-ins for them."""
        request, counts = self.request, self.problem.padding.counts
        if request.banned is None:
            return np.full(len(index), self.width, np.int32)
        before = counts(request.parents[index]) + counts(request.banned[index])
        return np.maximum(before + _SPARE_STAND_INS, _FEWEST_STAND_INS).astype(np.int32)

    def _listed(self, child: np.ndarray) -> Listed | None:
        edge_priors = self.problem.constraints.edge_priors
        if not len(edge_priors):
            return None
        parents = edge_priors.parents_of(child)
        extra_log_odds = edge_priors.extra_log_odds(parents, child[:, None], self.edge_probability)
        return Listed(parents, extra_log_odds.astype(self.problem.run.dtype))


def cast(tree: PyTree, dtype: str) -> PyTree:
    """Host arrays with the floating ones in `dtype`."""

    def one(leaf: np.ndarray) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

    return jax.tree.map(one, tree)
