"""The order and the background knowledge, checked and turned into a search's constraints."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from dagw_jax._numerics import listing
from dagw_jax.graphs.dag import Dag, edge_arrays, pad_parents
from dagw_jax.graphs.padding import Padding, edge_keys
from dagw_jax.preparing.edge_lists import (
    Edges,
    Listed,
    are_among,
    arrows,
    locate_edges,
    locate_priors,
)
from dagw_jax.preparing.ordering import Ordering
from dagw_jax.scoring.prior import Prior, check_prior, varies_by_edge
from dagw_jax.search.constraints import PARENT_LIMIT, Constraints
from dagw_jax.search.edge_priors import EdgePriors
from dagw_jax.tables.names import Header

# Data can lower an edge's odds only by about the root of their rows, which is nothing beside this.
_ALL_BUT_SURE = 1 - 1e-12


@dataclasses.dataclass(frozen=True, eq=False)
class Knowledge:
    """All that the user has said of the graph."""

    ordering: Ordering
    constraints: Constraints  # on nodes, which are numbered along `ordering.columns`
    required_count: int
    forbidden_count: int  # without those that the ordering rules out anyway
    listed_priors: EdgePriors  # the user's and those that lags add, on the columns


def _check_required(
    required: Edges, forbidden: Edges, edge_priors: EdgePriors, ordering: Ordering, header: Header
) -> None:
    if both := sorted(set(map(tuple, required)) & set(map(tuple, forbidden))):
        raise ValueError(
            f"Both required and forbidden: {arrows(np.array(both), header)}. Keep one of the two."
        )
    ruled_out = edge_priors.keys[edge_priors.probability == 0]
    parent, child = required.T
    if (impossible := np.isin(edge_keys(parent, child, edge_priors.size), ruled_out)).any():
        raise ValueError(
            f"Required, but with a prior probability of 0: {arrows(required[impossible], header)}. "
            "Change one of the two."
        )
    if len(backwards := required[~ordering.admits(required)]):
        of_past = ", and the past has none" if ordering.roots else ""
        raise ValueError(
            f"Required edges go against the order or the tiers: {arrows(backwards, header)}. "
            f"A parent must come before its child{of_past}."
        )
    if ordering.learned:  # no order rules out a cycle, so this raises on one
        names = header.names
        Dag.from_edges([(names[parent], names[child]) for parent, child in required], names)


def _split_required(required: Listed, forbidden: Edges, ordering: Ordering) -> tuple[Edges, Edges]:
    """The required edges that have a direction, and those that may have either.

    An edge that is not oriented has one if the order or the forbidden edges leave it only one.
    """
    edges, reverses = required.edges, required.edges[:, ::-1]
    fits, reverse_fits = (
        ordering.admits(way) & ~are_among(way, forbidden) for way in (edges, reverses)
    )
    may_turn = ~required.is_oriented & reverse_fits
    directed = np.where(may_turn[:, None], reverses, edges)
    is_open = may_turn & fits
    return directed[~is_open], edges[is_open]


def _joining_priors(
    pairs: Edges, others: EdgePriors, prior: Prior | None, header: Header
) -> EdgePriors:
    """Priors that join each pair, and leave its direction to the data."""
    edges = np.vstack([pairs, pairs[:, ::-1]])
    has_beta = prior is not None and prior.edge_beta is not None
    if len(clashing := edges[are_among(edges, _edges_of(others)) | has_beta]):
        raise ValueError(
            f"The required edges {arrows(clashing, header)} are not oriented, which goes with "
            "neither edge_beta nor a prior probability of their own. Require only the oriented "
            "edges, or give these as (parent, child) pairs to fix their directions."
        )
    parent, child = edges.T
    return EdgePriors.of(len(header.names), parent, child, np.full(len(edges), _ALL_BUT_SURE))


def _as_parents(edges: Edges, ordering: Ordering) -> Int[np.ndarray, "p width"]:
    parent, child = ordering.node[edges].T
    return pad_parents(parent, child, len(ordering.columns))


def _edges_of(edge_priors: EdgePriors) -> Edges:
    return np.column_stack([edge_priors.parent, edge_priors.child])


def _all_priors(listed: EdgePriors, prior: Prior | None, ordering: Ordering) -> EdgePriors:
    """The list laid over the prior's matrix, without the edges that the ordering rules out."""
    if prior is not None and prior.edge_beta is not None and len(listed):
        raise ValueError(
            "edge_beta gives all edges one chance, so none can have a prior of its own. Leave out "
            "the prior to have that chance tuned, or give it an edge_probability."
        )
    merged = listed
    if prior is not None and varies_by_edge(prior):
        merged = listed.over(EdgePriors.of_matrix(np.asarray(prior.edge_probability)))
    return merged.subset(ordering.admits(_edges_of(merged)))


def resolve_knowledge(
    header: Header,
    ordering: Ordering,
    prior: Prior | None,
    *,
    required: Any,
    forbidden: Any,
    edge_priors: Any,
    max_parents: int | None,
) -> Knowledge:
    """The arguments of `fit` with these names, once they agree with each other."""
    size = len(header.names)
    if prior is not None:
        check_prior(prior, size, searched=True)
    wanted = locate_edges(required, header, "the required edges")
    banned = locate_edges(forbidden, header, "the forbidden edges").both_ways
    listed = locate_priors(edge_priors, header, ordering.admits)
    all_priors = _all_priors(listed, prior, ordering)
    ruled_out = _edges_of(all_priors)[all_priors.probability == 0]
    needed, joined = _split_required(wanted, np.vstack([banned, ruled_out]), ordering)
    _check_required(needed, banned, all_priors, ordering, header)
    all_priors = all_priors.over(_joining_priors(joined, all_priors, prior, header))
    banned = banned[ordering.admits(banned)]
    constraints = Constraints(
        max_parents=min(PARENT_LIMIT if max_parents is None else max_parents, size - 1),
        required=_as_parents(needed, ordering),
        forbidden=_as_parents(banned, ordering),
        edge_priors=EdgePriors.none(size),
        roots=ordering.roots,
    ).with_edge_priors(all_priors.renamed(ordering.columns))
    as_listed = _as_parents(np.vstack([needed, joined]), ordering)
    crowded = Padding(size).counts(as_listed) > constraints.max_parents
    if crowded.any():
        names = [header.names[column] for column in ordering.columns[crowded]]
        raise ValueError(
            f"More than {constraints.max_parents} parents are required for {listing(names)}. "
            "Raise max_parents."
        )
    return Knowledge(ordering, constraints, len(needed) + len(joined), len(banned), listed)


def unused_priors_notes(knowledge: Knowledge, header: Header) -> list[str]:
    """A warning for the listed edges that cannot appear, unless that is what the list wants."""
    listed = knowledge.listed_priors
    edges = _edges_of(listed)
    unused = edges[~knowledge.ordering.admits(edges) & (listed.probability > 0)]
    if not len(unused):
        return []
    return [
        f"The order or the tiers rule out {arrows(unused, header)}, whatever the edge priors say. "
        "A parent must come before its child."
    ]


def resolve_starts(starts: Sequence[Any], knowledge: Knowledge) -> list[np.ndarray]:
    """A user's starting graphs as padded rows of parents along the order, of one width."""
    columns = knowledge.ordering.columns
    constraints = knowledge.constraints
    size = len(columns)
    graphs = []
    for number, start in enumerate(starts):
        matrix = np.asarray(start.adjacency() if isinstance(start, Dag) else start) != 0
        if matrix.shape != (size, size):
            raise ValueError(f"Start {number} has shape {matrix.shape}; give a p x p matrix.")
        matrix = matrix[np.ix_(columns, columns)]
        matrix[edge_arrays(constraints.required)] = True
        backwards = np.tril(matrix).any()
        banned = matrix[edge_arrays(constraints.forbidden)].any()
        crowded = matrix.sum(axis=0).max() > constraints.max_parents
        if backwards or banned or crowded:
            raise ValueError(
                f"Start {number} goes against the order, the forbidden edges or max_parents. "
                "Remove the edges that do."
            )
        parent, child = np.nonzero(matrix)
        graphs.append(pad_parents(parent, child, size))
    return Padding(size).alike(graphs)
