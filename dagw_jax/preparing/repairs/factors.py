"""How many hidden factors a table has, and their first scores.

A large principal component proves nothing, since a graph with hubs or long paths has one too. So
the evidence for a graph alone is compared with that for a graph of its own plus factors, and each
factor has to do better than a column of the table in its place.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.graphs.padding import Padding
from dagw_jax.preparing.excerpt import Index
from dagw_jax.preparing.repairs.copies import alike_rows
from dagw_jax.preparing.repairs.sketch import WINDOW, Sketch, refitted, sketch

_MOST_CHOSEN = 20
_COLUMNS_PER_FACTOR, _DEGREES_PER_FACTOR = 5, 10  # at least, where the number is chosen
_CYCLES = 2  # of finding the graph given the factors, and the factors given the graph
_CLEAR_GAIN = 15  # nats, for each factor
_STEPS = -1, 1, 3  # from the best number so far to those that are tried next
_LEAST_VARIANCE = 1e-8  # of a standardised column, given the factors
_MOST_HUBS = 6
_MANY_COPIES = 0.2  # of the rows; fewer overstate the evidence by less than a quarter
# A column is the factor itself if they differ by less than this share of its variance, and by
# less than a component of this strength.
_UNSHARED, _UNSEEN_STRENGTH = 0.03, 6.0

Root = Float[np.ndarray, "m p"]
"""Of the scatter matrix."""


class Factors(NamedTuple):
    """The leading components of a table's whitened residuals."""

    weights: Float[np.ndarray, "window k"]  # on the first columns; they give scores of variance 1
    strengths: Float[np.ndarray, " k"]  # each component's variance, where noise has 1

    def scores(self, table: Rows, rng: np.random.Generator) -> Float[np.ndarray, "n k"]:
        """A draw of each row's factors."""
        means = table[:, : len(self.weights)] @ self.weights * np.sqrt(self.strengths - 1)
        return (means + rng.standard_normal(means.shape)) / np.sqrt(self.strengths)


class _Trial(NamedTuple):
    """Some number of factors, with the graph that goes with them."""

    factors: Factors
    model: Sketch
    log_evidence: float

    @property
    def factor_count(self) -> int:
        return len(self.factors.strengths)


def _merit(trial: _Trial) -> float:
    return trial.log_evidence - _CLEAR_GAIN * trial.factor_count


def _components(rows: Root, degrees: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading left singular vectors, and their variances, which count as 1 at least."""
    if not count:
        return rows[:, :0], np.zeros(0)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    return vectors[:, ::-1][:, :count], np.maximum(values[::-1][:count] / degrees, 1)


def _given_components(rows: Root, directions: np.ndarray, strengths: np.ndarray) -> Root:
    """The expected scatter given the factors. Removing them whole would tie the columns."""
    return rows - directions * (1 - strengths**-0.5) @ (directions.T @ rows)


def _graph_price(model: Sketch, degrees: int) -> float:
    """In nats: of choosing the edges among all pairs, and of their coefficients."""
    size = len(model.graph)
    edges, pairs = Padding(size).counts(model.graph).sum(), size * (size - 1) / 2
    choices = gammaln(pairs + 1) - gammaln(edges + 1) - gammaln(pairs - edges + 1)
    return float(choices + edges * np.log(degrees) / 2)


def _loadings_price(strengths: np.ndarray, size: int, degrees: int) -> float:
    """In nats: of a coefficient on every column, under a normal prior of the right width."""
    return float(size / 2 * np.sum(1 + np.log(np.maximum(degrees * (strengths - 1) / size, 1))))


def _weighed(rows: Root, degrees: int, model: Sketch, count: int) -> _Trial:
    """The best factors beside this model, and the likelihood of both less their prices."""
    residuals = rows @ model.whitening
    directions, strengths = _components(residuals, degrees, count)
    misfit = np.log(model.variances).sum() + np.sum(residuals**2) / degrees
    misfit -= np.sum(strengths - 1 - np.log(strengths))
    prices = _graph_price(model, degrees) + _loadings_price(strengths, rows.shape[1], degrees)
    weights = model.whitening @ (residuals.T @ directions) / (np.sqrt(degrees) * strengths)
    return _Trial(Factors(weights, strengths), model, float(-degrees / 2 * misfit - prices))


def _trial(rows: Root, degrees: int, count: int, start: Sketch | None = None) -> _Trial:
    """This many factors, from the leading components of the residuals of a `start`, or of the rows.

    A graph that mimics strong factors hides them, and the rows' own components hide weak ones.
    """
    if start is None:
        left = _given_components(rows, *_components(rows, degrees, count))
        residuals = rows / np.sqrt(np.sum(left**2, axis=0) / degrees + _LEAST_VARIANCE)
    else:
        residuals = rows @ start.whitening
    for _ in range(_CYCLES if count else 1):
        model = sketch(_given_components(rows, *_components(residuals, degrees, count)), degrees)
        residuals = rows @ model.whitening
    return _weighed(rows, degrees, model, count)


def _holds_up(rows: Root, degrees: int, trial: _Trial) -> bool:
    """Against two more graphs without factors, since the first may have been poor.

    One is the trial's own. The other has the central columns first: in a wrong order, the children
    of one parent seem to share a factor.
    """
    centrality = np.sum((rows.T @ rows) ** 2, axis=0)
    own = _weighed(rows, degrees, refitted(rows, degrees, trial.model.graph), 0)
    central_first = _trial(rows[:, np.argsort(-centrality)], degrees, 0)
    return _merit(trial) > max(_merit(own), _merit(central_first))


def most_chosen(count: int, size: int) -> int:
    """The most factors that are considered for a table of this shape."""
    return min(_MOST_CHOSEN, size // _COLUMNS_PER_FACTOR, count // _DEGREES_PER_FACTOR)


def _best_trial(rows: Root, degrees: int, enough: int) -> _Trial:
    most = most_chosen(degrees + 1, rows.shape[1])
    plain = _trial(rows, degrees, 0)
    if not most:
        return plain

    # Until all strong factors are in, the graph has to mimic the rest, and one more gains little.
    _, strengths = _components(rows, degrees, most + 1)
    at_widest_gap = 1 + int(np.argmax(strengths[:-1] / strengths[1:]))
    trials = [plain, _trial(rows, degrees, 1, plain.model), _trial(rows, degrees, at_widest_gap)]
    best = max(trials, key=_merit)
    if best is plain or not _holds_up(rows, degrees, best):
        return plain

    afresh = {0, at_widest_gap}
    while best.factor_count < enough:
        nearby = {min(best.factor_count + step, most) for step in _STEPS} - {best.factor_count}
        trials = [_trial(rows, degrees, count, best.model) for count in sorted(nearby - {0})]
        trials += [_trial(rows, degrees, count) for count in sorted(nearby - afresh)]
        afresh |= nearby
        if _merit(better := max([best, *trials], key=_merit)) <= _merit(best):
            break
        best = better
    return best


def _without_hub(rows: Root, degrees: int, trial: _Trial) -> Float[np.ndarray, "p p-1"] | None:
    """If a column serves as well as one of the factors, the map that regresses it out of all."""
    squares = np.sum(rows**2, axis=0) + _LEAST_VARIANCE
    shares = np.sum((rows.T @ (rows @ trial.factors.weights)) ** 2, axis=1) / (squares * degrees)
    hub = np.argmax(shares)
    others = np.arange(rows.shape[1]) != hub
    slopes = rows[:, hub] @ rows[:, others] / squares[hub]
    removal = np.eye(len(others))[:, others]
    removal[hub] = -slopes
    if 1 - shares[hub] < min(_UNSHARED, _UNSEEN_STRENGTH / trial.factors.strengths[0]):
        return removal

    rest = _trial(rows @ removal, degrees, trial.factor_count - 1)
    variance = squares[hub] / degrees
    strength = 1 + variance * np.sum((slopes @ rest.model.whitening) ** 2)
    of_hub = -degrees / 2 * (np.log(variance) + 1) - _loadings_price(strength, len(slopes), degrees)
    return removal if _merit(rest) + of_hub > _merit(trial) else None


def _hidden(rows: Root, degrees: int, enough: int, hubs_left: int) -> Factors:
    trial = _best_trial(rows, degrees, enough)
    removal = _without_hub(rows, degrees, trial) if trial.factor_count and hubs_left else None
    if removal is None:
        return trial.factors
    rest = _hidden(rows @ removal, degrees, enough, hubs_left - 1)
    return rest._replace(weights=removal @ rest.weights)


def _window(table: Rows) -> Root:
    return scatter_root(table[:, :WINDOW] - table[:, :WINDOW].mean(axis=0))


def given_factors(table: Rows, count: int) -> Factors:
    """That many factors of a standardised table."""
    return _trial(_window(table), len(table) - 1, count).factors


def _copies(table: Rows, factors: Factors) -> Index:
    """Rows that are nearly an earlier one in what the factors leave, which would hide them."""
    centred = table[:, :WINDOW] - table[:, :WINDOW].mean(axis=0)
    directions, _ = np.linalg.qr(centred @ factors.weights)
    return alike_rows(centred - directions @ (directions.T @ centred))


def chosen_factors(table: Rows, enough: int = _MOST_CHOSEN) -> Factors:
    """The factors that the evidence supports. Once it has `enough`, it looks for no more."""
    found = _hidden(_window(table), len(table) - 1, enough, _MOST_HUBS)
    if not len(found.strengths):
        return found
    copies = _copies(table, found)
    if len(copies) < _MANY_COPIES * len(table):
        return found
    # Copies of a row count its noise several times, which passes for factors.
    distinct = np.delete(table, copies, axis=0)
    return _hidden(_window(distinct), len(distinct) - 1, enough, _MOST_HUBS)
