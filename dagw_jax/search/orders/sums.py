"""Exact sums over all DAGs on a few nodes, each counted once, by dynamic programming on subsets.

A set of nodes is a mask of bits. A DAG's weight is the product of its families' weights, and
`A[j, B]` is the total weight of node j's parent sets within B. Robinson's recursion counts DAGs by
inclusion and exclusion over their sinks, or over their roots. Tian and He (2009) gave it weights:

    H(U) = sum over nonempty T within U of  (-1)^(|T| + 1)  H(U - T)  prod_{j in T} A[j, U - T]
    R(B) = sum over nonempty T outside B of (-1)^(|T| + 1)  R(B + T)  prod_{j in T} A[j, B]

H(U) weighs the DAGs on U, and R(B) the ways to give all other nodes parents once B has its own.
No term exceeds its sum, so the cancellation is mild. Both take 3^m terms.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

LogWeights = Float[np.ndarray, "m subsets"]
"""For each node, by the mask of its parents."""

_CHUNK = 2**17  # terms


def _halves(values: np.ndarray, bit: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of the entries whose last index lacks the bit, and of those with it."""
    split = values.reshape(*values.shape[:-1], -1, 2, 1 << bit)
    return split[..., 0, :], split[..., 1, :]


def _bit_count(values: np.ndarray) -> int:
    return values.shape[-1].bit_length() - 1


def _partial_sums(log_weights: np.ndarray, combine: np.ufunc) -> Iterator[np.ndarray]:
    """Combined over the subsets in no bit, in the lowest bit, the lowest two, and so on."""
    yield log_weights
    for bit in range(_bit_count(log_weights)):
        log_weights = log_weights.copy()
        without, with_bit = _halves(log_weights, bit)
        combine(with_bit, without, out=with_bit)
        yield log_weights


def _over_subsets(log_weights: np.ndarray, combine: np.ufunc) -> np.ndarray:
    for combined in _partial_sums(log_weights, combine):  # noqa: B007
        pass
    return combined


def _by_size(count: int) -> list[Int[np.ndarray, " subsets"]]:
    sizes = np.bitwise_count(np.arange(2**count))
    return [np.flatnonzero(sizes == size) for size in range(count + 1)]


def _best_orders(factors: LogWeights) -> Float[np.ndarray, " subsets"]:
    """For each set, the largest sum of `factors[node, those before it]` along any order of it."""
    count = len(factors)
    nodes, best = np.arange(count)[:, None], np.zeros(2**count)
    for sets in _by_size(count)[1:]:
        rest = sets ^ (1 << nodes)
        best[sets] = np.where(rest < sets, best[rest] + factors[nodes, rest], -np.inf).max(axis=0)
    return best


def best_masks(log_weights: LogWeights) -> Int[np.ndarray, " m"]:
    """Each node's parents in the DAG of the largest weight."""
    count, subsets = log_weights.shape
    within = _over_subsets(log_weights, np.maximum)
    best, nodes = _best_orders(within), np.arange(count)
    masks, left = np.zeros(count, int), subsets - 1
    for _ in range(count):
        rest = left ^ (1 << nodes)
        last = np.where(rest < left, best[rest] + within[nodes, rest], -np.inf).argmax()
        left = rest[last]
        masks[last] = np.where(np.arange(subsets) & ~left, -np.inf, log_weights[last]).argmax()
    return masks


class _Extensions(NamedTuple):
    """Sets B of one size, each with every set T outside it. Bit k of T is for `outside[:, k]`."""

    outside: Int[np.ndarray, "sets rest"]
    unions: Int[np.ndarray, "sets extensions"]
    log_products: Float[np.ndarray, "sets extensions"]  # of A[j, B] over the nodes j in T


def _sums_over_extensions(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """`first`, plus those of each row's `values` that each T picks."""
    sums = np.empty((len(values), 2 ** values.shape[1]), values.dtype)
    sums[:, 0] = first
    for bit, column in enumerate(values.T):
        np.add(sums[:, : 1 << bit], column[:, None], out=sums[:, 1 << bit : 2 << bit])
    return sums


def _chunks(items: np.ndarray, rest: int) -> list[np.ndarray]:
    return np.array_split(items, min(((len(items) << rest) // _CHUNK) + 1, len(items)))


def _signs(rest: int) -> Float[np.ndarray, " extensions"]:
    """The empty T has no term."""
    return np.append(0, np.where(np.bitwise_count(np.arange(1, 2**rest)) % 2, 1.0, -1.0))


def _finite(log_values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(log_values), log_values, 0)


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


class DagSums:
    """The law of the DAG whose families have these weights, which may be minus infinity."""

    def __init__(self, log_weights: LogWeights) -> None:
        self._count = len(log_weights)
        self._offsets = log_weights.max(axis=1)
        self._log_weights = log_weights - self._offsets[:, None]
        self._within = _over_subsets(self._log_weights, np.logaddexp)

    def _extensions(self, bases: Int[np.ndarray, " sets"]) -> _Extensions:
        lacks = bases[:, None] >> np.arange(self._count) & 1 == 0
        outside = np.nonzero(lacks)[1].reshape(len(bases), -1)
        log_products = _sums_over_extensions(self._within[outside, bases[:, None]], np.zeros(1))
        return _Extensions(outside, _sums_over_extensions(1 << outside, bases), log_products)

    @cached_property
    def _log_heads(self) -> Float[np.ndarray, " subsets"]:
        """log H. Each sum is taken relative to the total of its best order, which is near it."""
        guesses = _finite(_best_orders(self._within))
        heads, sums = np.zeros(len(guesses)), np.zeros(len(guesses))
        sums[0] = 1
        for size, sets in enumerate(_by_size(self._count)):
            heads[sets] = guesses[sets] + _log(sums[sets])
            signs = _signs(self._count - size)
            for bases in _chunks(sets, self._count - size):
                _, unions, log_products = self._extensions(bases)
                terms = signs * np.exp(heads[bases, None] + log_products - guesses[unions])
                sums += np.bincount(unions.ravel(), terms.ravel(), len(sums))
        return heads

    @property
    def log_total(self) -> float:
        """Of all DAGs."""
        return float(self._log_heads[-1] + self._offsets.sum())

    @cached_property
    def _backward(self) -> tuple[Float[np.ndarray, " subsets"], LogWeights]:
        """log R, and the log of the part of each R(B) in which one node is the only root."""
        tails = np.zeros(2**self._count)
        as_only_root = np.full(self._within.shape, -np.inf)
        for size, sets in reversed(list(enumerate(_by_size(self._count)[:-1]))):
            signs = _signs(self._count - size)
            for bases in _chunks(sets, self._count - size):
                outside, unions, log_terms = self._extensions(bases)
                log_terms += tails[unions]
                log_terms[:, 0] = -np.inf
                largest = _finite(log_terms.max(axis=1))
                terms = signs * np.exp(log_terms - largest[:, None])
                for nodes in outside.T[::-1]:
                    without, with_node = np.split(terms, 2, axis=1)
                    as_only_root[nodes, bases] = largest + _log(with_node.sum(axis=1))
                    terms = without + with_node
                tails[bases] = largest + _log(terms[:, 0])
        return tails, as_only_root

    def probabilities(self) -> Float[np.ndarray, "m subsets"]:
        """Of each node's parents. Given its non-descendants, they are any set among those."""
        of_non_descendants = self._log_heads + self._backward[1] - self._log_heads[-1]
        shares = of_non_descendants - _finite(self._within)
        over_supersets = _over_subsets(shares[:, ::-1], np.logaddexp)[:, ::-1]
        return np.exp(self._log_weights + over_supersets)

    def _next_layers(
        self, placed: np.ndarray, earlier: np.ndarray, uniforms: np.ndarray
    ) -> np.ndarray:
        """The roots of what is not yet `placed`. Each has a parent that is not among `earlier`."""
        tails = self._backward[0]
        states, which = np.unique(placed << self._count | earlier, return_inverse=True)
        placed, earlier = np.divmod(states, 2**self._count)
        outside, unions, log_products = self._extensions(placed)
        chances = np.exp(log_products + tails[unions] - tails[placed, None])
        within = self._within[outside, placed[:, None]]
        is_new = -np.expm1(self._within[outside, earlier[:, None]] - _finite(within))
        for bit in range(outside.shape[1]):  # from "these are roots" to "just these are"
            without, with_bit = _halves(chances, bit)
            without -= with_bit
            with_bit *= np.where(placed > 0, is_new[:, bit], 1)[:, None, None]
        running = np.cumsum(np.maximum(chances[:, 1:], 0), axis=1)
        # One search serves all states, since each one's sums are moved into a range of their own.
        ranges = running / running[:, -1:] + np.arange(len(states))[:, None]
        found = np.searchsorted(ranges.ravel(), which + uniforms, side="right")
        return unions[:, 1:].ravel()[found]

    def _parents(
        self, node: int, placed: np.ndarray, earlier: np.ndarray, rng: np.random.Generator
    ) -> Int[np.ndarray, " draws"]:
        """Within `placed` but not within `earlier`, unless both are empty. They go bit by bit."""
        partial = list(_partial_sums(self._log_weights[node], np.logaddexp))
        chosen = np.zeros_like(placed)
        for bit in reversed(range(self._count)):
            options = np.stack([chosen, chosen | 1 << bit])
            lower = (1 << bit) - 1
            whole = partial[bit][options | placed & lower]
            old = np.where(options & ~earlier, -np.inf, partial[bit][options | earlier & lower])
            without, with_bit = whole + _log(-np.expm1(old - _finite(whole)))
            takes = (placed >> bit & 1 == 1) & (with_bit + rng.logistic(size=len(placed)) > without)
            chosen = np.where(takes, options[1], chosen)
        return chosen

    def draws(self, count: int, rng: np.random.Generator) -> Int[np.ndarray, "m count"]:
        """Independent DAGs, as each node's parents. They grow layer by layer from their roots."""
        placed, earlier = np.zeros((2, count), int)
        bounds = np.zeros((2, self._count, count), int)  # those two, when each node was placed
        for size in range(self._count):
            waiting = np.flatnonzero(np.bitwise_count(placed) == size)
            waiting = waiting[np.argsort(placed[waiting], kind="stable")]
            pieces = _chunks(waiting, self._count - size) if size and len(waiting) else [waiting]
            for draws in filter(len, pieces):
                grown = self._next_layers(placed[draws], earlier[draws], rng.random(len(draws)))
                node, at = np.nonzero(
                    (grown ^ placed[draws]) >> np.arange(self._count)[:, None] & 1
                )
                bounds[:, node, draws[at]] = placed[draws[at]], earlier[draws[at]]
                earlier[draws], placed[draws] = placed[draws], grown
        by_node = enumerate(zip(*bounds))
        return np.stack(
            [self._parents(node, upper, lower, rng) for node, (upper, lower) in by_node]
        )
