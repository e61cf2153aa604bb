"""Findings that need the graph that the search has found."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtr

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.padding import Parents
from dagw_jax.preparing.checks.columns import factor_finding, most_loaded
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.excerpt import Excerpt, abridged, counted
from dagw_jax.preparing.pictures import Picture, scatter
from dagw_jax.preparing.repairs.discoveries import SURE, discoveries
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.working import drawn_under, first_completion

_CLIPPED = 3.0  # standard deviations, so that no single row makes a curve
_LEAST_CORRELATION = 0.15  # with a curve; less explains 2% of a residual
_PAIRS_AT_ONCE = 2**10
_ABOVE_NOISE = 1.4  # times the largest eigenvalue that independent residuals would have


class Residuals(NamedTuple):
    """Of the rows that the checks have cleaned, along the order."""

    excerpt: Excerpt
    table: Rows
    whitened: Rows
    graph: Parents
    is_judged: np.ndarray
    has_straight: bool  # whether a transform would bend the edges of some columns


def residuals_of(look: Look, order: Int[np.ndarray, " p"], graph: Parents) -> Residuals:
    """Under `graph`, whose node i is the look's column `order[i]`."""
    cleaned = look.cleaned[:, order]
    completion, model = drawn_under(graph, first_completion(cleaned, np.isnan(cleaned)), look.rng)
    table = completion.table - completion.explained
    is_judged = look.survey.scaled.marginals.is_judged[order]
    whitened, has_straight = table @ model.whitening, bool(look.survey.scaled.declined)
    return Residuals(look.tame.take_columns(order), table, whitened, graph, is_judged, has_straight)


def _unit(columns: Rows, apart_from: Rows | None = None) -> Rows:
    """Centred, with each one's own column of `apart_from` projected out, and of unit length."""
    columns = columns - columns.mean(axis=0)
    if apart_from is not None:
        columns = columns - apart_from * np.sum(columns * apart_from, axis=0)
    return columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).eps)


def _paired(first: Rows, second: Rows, parent: np.ndarray, child: np.ndarray) -> np.ndarray:
    """The products of the parents' columns of `first` with the children's of `second`."""
    pieces = np.array_split(np.arange(len(child)), len(child) // _PAIRS_AT_ONCE + 1)
    products = [np.einsum("ij,ij->j", first[:, parent[at]], second[:, child[at]]) for at in pieces]
    return np.concatenate(products)


def _stand_out(correlations: Float[np.ndarray, " pairs"], count: int, tests: int) -> np.ndarray:
    squares = np.minimum(correlations**2, 1 - np.finfo(float).eps)
    p_values = 2 * stdtr(count - 3, -np.sqrt((count - 3) * squares / (1 - squares)))
    return discoveries(np.where(squares > _LEAST_CORRELATION**2, p_values, 1), SURE, tests)


def _picture(residuals: Residuals, arrows: dict[str, set[tuple[int, int]]]) -> Picture:
    """For each way in which residuals depend on a column, the pair that shows it best."""

    def strength(pair: tuple[int, int]) -> float:
        errors, values = residuals.whitened[:, pair[0]], residuals.table[:, pair[1]]
        columns = _unit(np.column_stack([values, values**2])).T
        return float(abs(columns @ _unit(np.column_stack([errors, abs(errors)]))).max())

    panels = []
    for verb, pairs in arrows.items():
        if pairs:
            child, other = pair = max(sorted(pairs), key=strength)
            child_name, other_name = residuals.excerpt.names(pair)
            across = other_name, residuals.table[:, other]
            up = f"residual of {child_name}", residuals.whitened[:, child]
            panels.append(scatter(f"Residuals {verb} a column", across, up))
    caption = "Each dot is a row, in standard deviations. The model expects a level, even band."
    return Picture(caption, tuple(panels))


def nonlinear(residuals: Residuals, was_transformed: bool, copies: set[str]) -> Finding | None:
    """Residuals that curve with an earlier column, or whose size changes with a parent.

    Where one of the `copies` has another as a parent, its residuals are only rounding or repairs.
    """
    is_judged, count = residuals.is_judged, len(residuals.table)
    is_copy = np.array([name in copies for name in residuals.excerpt.names(range(len(is_judged)))])
    is_free = ~(is_copy & np.append(is_copy, False)[residuals.graph].any(axis=1))
    values = np.clip(residuals.table, -_CLIPPED, _CLIPPED) * is_judged
    errors = np.clip(residuals.whitened, -_CLIPPED, _CLIPPED) * (is_judged & is_free)
    lines, errors, sizes = _unit(values), _unit(errors), _unit(abs(errors))
    curves = _unit(values**2, apart_from=lines)

    parent, child = edge_arrays(residuals.graph)
    by_kind = (curves, errors), (lines, sizes), (curves, sizes)
    of_edges = np.concatenate([_paired(*kind, parent, child) for kind in by_kind])
    curved, *uneven = _stand_out(of_edges, count, len(of_edges)).reshape(len(by_kind), -1)

    # A curve with no slope leaves no edge to look at.
    of_pairs = np.triu(curves[:, :WINDOW].T @ errors[:, :WINDOW], 1)
    source, target = abs(of_pairs).argmax(axis=0), np.arange(len(of_pairs))
    unjoined = _stand_out(of_pairs[source, target], count, of_pairs.size // 2)

    arrows = {
        "curve with": {
            *zip(child[curved], parent[curved]),
            *zip(target[unjoined], source[unjoined]),
        },
        "change in size with": {
            *zip(child[np.any(uneven, axis=0)], parent[np.any(uneven, axis=0)])
        },
    }
    parts = []
    for verb, pairs in arrows.items():
        shown = ["{!r} with {!r}".format(*residuals.excerpt.names(pair)) for pair in sorted(pairs)]
        if shown:
            where = f"{counted(len(shown), 'pair')}: {abridged(shown, len(shown))}"
            parts.append(f"Residuals {verb} another column, in {where}.")
    if not parts:
        return None
    remedy = "Add the parent's square as a column, or fit unlike groups of rows apart."
    if not was_transformed and not residuals.has_straight:
        remedy += " adjust=dw.Adjust(transform='power') (--transform power) can straighten a bend."
    effect = "A straight line misses such an edge or understates it, and others stand in."
    fault = " ".join([*parts, effect])
    columns = sorted({column for pairs in arrows.values() for pair in pairs for column in pair})
    picture = _picture(residuals, arrows)
    return Finding.of("nonlinear", fault, remedy, picture, residuals.excerpt.names(columns))


def _is_above_noise(variance: np.ndarray, count: int, size: int) -> np.ndarray:
    """Whether `size` columns of unit variance have more along a direction than chance gives."""
    return variance >= _ABOVE_NOISE * (1 + np.sqrt(size / count)) ** 2


def late_factors(residuals: Residuals, allowed: int) -> Finding | None:
    """A factor that only columns beyond the first ones have."""
    whitened = residuals.whitened
    count, size = whitened.shape
    if size <= WINDOW:
        return None
    values, vectors = np.linalg.eigh(whitened @ whitened.T / count)
    # What the first columns have too was weighed against their graph before the search. It is the
    # family of an early variable, whose missed edges add up over thousands of columns.
    among_first = np.sum((vectors.T @ _unit(residuals.table[:, :WINDOW])) ** 2, axis=1)
    is_late = _is_above_noise(values, count, size) & ~_is_above_noise(among_first, count, WINDOW)
    if not is_late.any():
        return None
    scores = vectors[:, np.flatnonzero(is_late)[-1]]
    columns = most_loaded((scores @ whitened) ** 2 / count)
    return factor_finding(residuals.excerpt, residuals.table, scores, columns, allowed + 1)
