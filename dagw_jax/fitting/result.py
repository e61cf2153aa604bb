"""A fitted model, in the data's units and column order."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax._files import atomic
from dagw_jax._numerics import listing
from dagw_jax._streams import generator
from dagw_jax.fitting.circumstances import FittedDesign
from dagw_jax.fitting.directions import Directions
from dagw_jax.fitting.errors import probability_errors
from dagw_jax.fitting.forecasting import Forecast, Request, forecast_series
from dagw_jax.fitting.model import Model
from dagw_jax.fitting.new_data import new_data, read_new_file
from dagw_jax.fitting.new_rows import NewRows
from dagw_jax.fitting.outliers import wild_cells_of
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.simulating import sample_rows
from dagw_jax.fitting.storage import pickled_state, unpickled_record, write_record
from dagw_jax.fitting.summary import summary_html, summary_lines
from dagw_jax.fitting.unidentified import widened
from dagw_jax.graphs.dag import Dag, edge_arrays
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.edge_lists import locate_pairs
from dagw_jax.preparing.repairs.record import Adjustments
from dagw_jax.preparing.repairs.transforms import transformed
from dagw_jax.runtime.environment import own_settings
from dagw_jax.scoring.prior import Prior, relabel_prior
from dagw_jax.search.diagnostics import is_unmixed
from dagw_jax.tables.options import Options
from dagw_jax.tables.table import Table
from dagw_jax.wishart.law import DagWishart


class Edge(NamedTuple):
    """An edge, with the posterior mean of its coefficient given that it is there.

    A method that finds one graph and weighs no others gives each of its edges probability 1.
    With a learned order, `probability` is that of an edge in either direction. `oriented` is True
    only for an edge from the past, or for a selected one that no equivalent graph reverses and
    whose direction holds 95% of that probability.
    """

    parent: str
    child: str
    coefficient: float
    probability: float
    oriented: bool = True


class Diagnostics(NamedTuple):
    """How well the chains agree about each variable's parents, in column order."""

    error: Float[np.ndarray, " p"]  # the largest Monte Carlo error of its edge probabilities
    rhat: Float[np.ndarray, " p"]  # split R-hat, pooled over its edge indicators
    steps: np.ndarray  # in each chain, after the warm-up; 0 if its parent sets were enumerated
    unmixed: tuple[str, ...]  # the variables whose error is above 0.15 or R-hat above 1.1


class Fit:
    """What `fit` and `load` return. Arrays are NumPy, and matrices are `[parent, child]`.

    Every p x p matrix is computed on first use. The edge lists need none. For a column that
    `adjust` has transformed, coefficients, effects, means and covariances are on its new scale.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._outcome, self._data = record, record.outcome, record.statistics
        self._repairs = record.repairs
        self._model = Model(record)
        self._node = self._model.node

    def __getstate__(self) -> dict[str, Any]:
        return _added_by_user(vars(self)) | pickled_state(self._record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Fit.__init__(self, unpickled_record(state))
        vars(self).update(_added_by_user(state))

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self))

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in column order, and then with any lags their past."""
        return self._record.names

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The variables' names with parents first. A learned one is an order of `adjacency`."""
        return tuple(self.names[column] for column in self._record.columns)

    @property
    def n(self) -> int:
        """The number of rows that were fitted, with any wild ones, whose weight was zero."""
        return self._data.count + len(self._repairs.wild_rows)

    @property
    def settings(self) -> dict[str, Any]:
        """The method and the settings that it ran with."""
        return self._record.settings.as_dict()

    @property
    def stop_reason(self) -> str:
        """Why the search stopped."""
        return self._outcome.stop_reason

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given while fitting."""
        return self._record.warnings

    @property
    def checks(self) -> tuple[Finding, ...]:
        """How the table, after any repairs, departs from the model; the worst first."""
        return self._record.checks

    @property
    def was_checked(self) -> bool:
        """False if empty `checks` prove nothing: under 20 rows, a covariance, or an older model."""
        return self._record.was_checked

    @cached_property
    def adjustments(self) -> Adjustments:
        """What `adjust` did."""
        return self._repairs.shown(self.names)

    @property
    def design(self) -> FittedDesign | None:
        """What the rows were declared to be; None without a design."""
        circumstances = self._record.circumstances
        return None if circumstances is None else circumstances.shown()

    @cached_property
    def prior(self) -> Prior:
        """The prior that was used, which applies to the standardised columns."""
        return relabel_prior(self._outcome.prior, self._node)

    @property
    def edge_priors(self) -> list[tuple[str, str, float]]:
        """The `(parent, child, probability)` entries that overrode `prior` for single edges."""
        listed = self._record.edge_priors
        return [
            (self.order[parent], self.order[child], probability)
            for parent, child, probability in zip(
                listed.parent, listed.child, listed.probability.tolist()
            )
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one file, atomically, for `load`.

        The file holds the table itself if that is wide, or if cells of it were filled. Of a
        design it holds the levels and their means, and the last rows of a series.
        """
        with atomic(path) as stream:
            write_record(self._record, stream)

    def _repr_html_(self) -> str:
        return summary_html(self)

    # The graph

    def _matrix(self, parent: np.ndarray, child: np.ndarray, values: Any) -> np.ndarray:
        matrix = np.zeros((len(self.names),) * 2, np.asarray(values).dtype)
        matrix[self._record.columns[parent], self._record.columns[child]] = values
        return matrix

    @cached_property
    def adjacency(self) -> Bool[np.ndarray, "p p"]:
        """The selected graph: under "average", the edges with probability above one half.

        With a learned order each points its likelier way, as far as they then form a DAG.
        """
        return self._matrix(*edge_arrays(self._outcome.selected), True)

    @cached_property
    def best_adjacency(self) -> Bool[np.ndarray, "p p"]:
        """The highest-scoring graph that the search saw."""
        return self._matrix(*edge_arrays(self._outcome.best), True)

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self._record)

    def _by_pair(self, values: Float[np.ndarray, " weighted"]) -> Float[np.ndarray, "p p"]:
        """Both ways round, if orders are averaged over."""
        parent, child, _ = self._directions.weighted
        matrix = self._matrix(parent, child, values)
        return np.maximum(matrix, matrix.T) if self._outcome.averages_orders else matrix

    @cached_property
    def edge_probabilities(self) -> Float[np.ndarray, "p p"]:
        """The posterior probability of each edge.

        Where orders are averaged over, it is that of an edge in either direction, and symmetric.
        """
        return self._by_pair(self._directions.joined)

    @cached_property
    def direction_probabilities(self) -> Float[np.ndarray, "p p"]:
        """`[a, b]` is the posterior probability of a -> b.

        Under a given order these are `edge_probabilities`. Where one learned order is taken as
        certain, as by "map", a reversible edge has half of its probability for each direction.
        """
        return self._matrix(*self._directions.directed())

    def _edges(self, index: np.ndarray) -> list[Edge]:
        directions = self._directions
        parent, child, probability = (array[index] for array in directions.weighted)
        # Both list exactly the edges that have weight, by child and then by parent.
        standard = self._model.averaged.mean_coefficients.data[index] / probability
        values = standard * self._data.spread[child] / self._data.spread[parent]
        fields = values, directions.joined[index], directions.are_oriented(index)
        return [
            Edge(self.order[a], self.order[b], *rest)
            for a, b, *rest in zip(parent, child, *(field.tolist() for field in fields))
        ]

    @cached_property
    def cpdag(self) -> Bool[np.ndarray, "p p"]:
        """The equivalence class of `adjacency`: an edge that could be reversed is set both ways.

        With a learned order, directions that tiers or listed edges imply count as known. Those
        that time or interventions imply always do.
        """
        parent, child = np.array(list(self._directions.compelled), int).reshape(-1, 2).T
        fixed = self._matrix(parent, child, True)
        return self.adjacency | (self.adjacency & ~fixed).T

    @cached_property
    def edges(self) -> list[Edge]:
        """The edges of `adjacency`, by child and then by parent in the order."""
        return self._edges(self._directions.selected)

    def select(self, fdr: float) -> list[Edge]:
        """The most edges whose expected share of false ones is at most `fdr`, surest first."""
        if not 0 <= fdr < 1:
            raise ValueError(f"fdr={fdr} must be at least 0 and below 1.")
        index, probability = self._directions.one_for_each_pair, self._directions.joined
        ranking = index[np.argsort(-probability[index], kind="stable")]
        false_share = np.cumsum(1 - probability[ranking]) / np.arange(1, len(ranking) + 1)
        return self._edges(ranking[false_share <= fdr + 1e-12])

    @cached_property
    def diagnostics(self) -> Diagnostics | None:
        """The chains' agreement; None for a method that runs none."""
        if (sampled := self._outcome.sampled) is None:
            return None
        error, rhat = sampled.error[self._node], sampled.rhat[self._node]
        unmixed = tuple(self.names[column] for column in np.flatnonzero(is_unmixed(error, rhat)))
        return Diagnostics(error, rhat, sampled.steps[self._node], unmixed)

    @property
    def moved_chains(self) -> np.ndarray | None:
        """How many of each variable's chains the warm-up moved to another search's parents.

        `diagnostics` and the errors do not count those as independent. None where no chains run.
        """
        sampled = self._outcome.sampled
        return None if sampled is None else sampled.moved[self._node]

    @cached_property
    def edge_errors(self) -> Float[np.ndarray, "p p"]:
        """The Monte Carlo standard errors of `edge_probabilities`; 0 where none was sampled."""
        parent, child, _ = self._directions.weighted
        return self._by_pair(probability_errors(self._outcome, parent, child))

    def monte_carlo_errors(self, edges: Sequence[Any] | None = None) -> Float[np.ndarray, " edges"]:
        """Those of `edges` alone, which are `(parent, child)` pairs and by default `self.edges`."""
        return probability_errors(
            self._outcome, *self._ends(self.edges if edges is None else edges)
        )

    def graph_draws(self, edges: Sequence[Any] | None = None) -> dict[str, np.ndarray]:
        """The sampled graphs, with axes (chain, draw, ...) as ArviZ reads a posterior.

        "parents" holds each graph as rows of column indices padded with p, and "parent_count"
        their lengths. "edge" says whether each of the `(parent, child)` pairs `edges` is present,
        in the sense of `edge_probabilities`; by default they are `self.edges`.
        """
        if self._outcome.sampled is None:
            raise ValueError("Only method='average' has chains of graphs.")
        size, edges = len(self.names), self.edges if edges is None else edges
        sets = self._outcome.mixture.parents[np.moveaxis(self._outcome.sampled.draws, 0, 2)]
        parent, child = self._ends(edges)
        ways = [(parent, child)] + [(child, parent)] * self._outcome.averages_orders
        present = [
            sum(np.any(draws[:, b] == a[:, None], axis=-1) for a, b in ways) for draws in sets
        ]
        parents = np.append(self._record.columns, size).astype(np.int32)[sets[:, :, self._node]]
        count = np.sum(parents < size, axis=-1)
        return {"parents": parents, "parent_count": count, "edge": np.array(present, np.int8)}

    @property
    def top_graphs(self) -> list[tuple[float, Bool[np.ndarray, "p p"]]]:
        """The best graphs that "shotgun" retained, each after its log posterior, best first."""
        if (retained := self._outcome.retained) is None:
            raise ValueError("Only method='shotgun' retains graphs. See graph_draws.")
        graphs = (self._matrix(*edge_arrays(graph), True) for graph in retained.top_graphs)
        return list(zip(retained.top_scores.tolist(), graphs))

    # The parameters

    def _nodes(self, entries: list[Any]) -> np.ndarray:
        return self._node[self._record.header.locate(entries, "the variables")]

    def _ends(self, edges: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of the parents and of the children."""
        parent, child = self._node[locate_pairs(edges, self._record.header)].T
        return parent, child

    def _check_weighted(self, parent: np.ndarray, child: np.ndarray) -> None:
        if (absent := self._directions.weighted.probabilities(parent, child) == 0).any():
            arrows = [
                f"{self.order[a]} -> {self.order[b]}" for a, b in zip(parent[absent], child[absent])
            ]
            raise ValueError(
                f"No graph of this fit has the edge {listing(arrows)}, so it has no interval. "
                "Choose from Fit.edges or Fit.select, or fit again with the edge required."
            )

    def intervals(
        self, level: float = 0.95, edges: list[Edge] | None = None
    ) -> Float[np.ndarray, "edges 2"]:
        """A credible interval for the coefficient of each of `edges` (by default `self.edges`).

        It covers uncertainty in the other edges and the parameters, given that this edge is there.
        """
        _check_level(level)
        parent, child = self._ends(self.edges if edges is None else edges)
        self._check_weighted(parent, child)
        ends = np.empty((len(child), 2))
        for node in np.unique(child):
            index = np.flatnonzero(child == node)
            distinct, which = np.unique(parent[index], return_inverse=True)
            ends[index] = self._model.averaged.intervals(node, distinct, level)[which]
        ends = widened(self._record, ends, ends.mean(axis=1), (parent, child), level)
        return ends * (self._data.spread[child] / self._data.spread[parent])[:, None]

    def standardized_coefficients(
        self, edges: Sequence[Edge] | None = None
    ) -> Float[np.ndarray, " edges"]:
        """The coefficients of `edges` (by default `self.edges`), which no unit affects.

        Each is the child's change, in its standard deviations, for one of the parent's.
        """
        edges = self.edges if edges is None else edges
        if not all(isinstance(edge, Edge) for edge in edges):
            raise ValueError("Give edges as a list of Edge records, from Fit.edges or Fit.select.")
        parent, child = self._ends(edges)
        deviation = self._data.spread
        if not self._record.settings.standardize:
            deviation = np.linalg.norm(self._data.rows, axis=0)
        return np.array([edge.coefficient for edge in edges]) * deviation[parent] / deviation[child]

    def total_effects(
        self, cause: str | int, level: float = 0.95, *, draws: int = 1000, seed: int = 0
    ) -> Float[np.ndarray, "p 3"]:
        """The effect on each variable of raising `cause` by one unit, along all paths.

        The columns are the posterior mean and the ends of a credible interval, which comes from
        `draws` draws of the graph and its parameters. Under one order the mean is exact. Over
        orders it is that of all graphs that the fit keeps, whatever `draws` and `seed` are, and a
        direction in doubt mixes in an effect of zero.
        """
        _check_level(level)
        if draws < 1:
            raise ValueError(f"draws={draws} must be at least 1.")
        (source,), rng = self._nodes([cause]), generator(seed)
        mean, sampled = self._model.averaged.total_effects(source, draws, rng)
        ends = np.quantile(sampled, [(1 - level) / 2, (1 + level) / 2], axis=1).T
        pairs = np.full(len(mean), source), np.arange(len(mean))
        ends = widened(self._record, ends, mean, pairs, level)
        units = self._data.spread / self._data.spread[source]
        return (np.column_stack([mean, ends]) * units[:, None])[self._node]

    @property
    def mean(self) -> Float[np.ndarray, " p"]:
        """The mean of each variable; with a design, at the average of the undisturbed rows."""
        return self._data.location[self._node]

    @property
    def spread(self) -> Float[np.ndarray, " p"]:
        """What standardising divided each variable by: its standard deviation, or else 1."""
        return self._data.spread[self._node]

    @cached_property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        """The posterior mean of the covariance, averaged over graphs, with any factors' part.

        Over orders, it is the mean over the graphs that the fit drew, also under "exact".
        """
        standardised = self._model.covariance[np.ix_(self._node, self._node)]
        if len(loadings := self._repairs.loadings):
            standardised += loadings.T @ loadings
        return standardised * np.outer(self.spread, self.spread)

    @cached_property
    def precision(self) -> Float[np.ndarray, "p p"]:
        """The inverse of `covariance`."""
        return self._model.undisturbed.precision()

    @cached_property
    def posterior(self) -> DagWishart:
        """The posterior on the selected graph, in the data's units, and given any factors.

        Its arrays are float64, so use it with `jax_enable_x64` on. No one scale matrix holds the
        rows of all nodes after interventions. Then the coefficients' means and the residual
        variances' laws are exact, and the spread of the coefficients is approximate.
        """
        scale = self._model.posterior_scale()[np.ix_(self._node, self._node)]
        with own_settings():
            law = self.prior.law(Dag.from_adjacency(self.adjacency))
            alpha = law.alpha + self._data.scatter.node_degrees[self._node]
            return DagWishart(law.dag, scale * np.outer(self.spread, self.spread), alpha)

    # New data

    def read_table(self, path: str | os.PathLike[str], **options: Any) -> Table:
        """This model's variables from a file, for `predict` and `log_likelihood`.

        It takes the options of `dagw_jax.read_table`, but the design is the model's. Other columns
        may hold text, and an ordered category may be written as its label.
        """
        return read_new_file(self._record, path, Options.of(**options))

    def transform(self, data: Any) -> Float[np.ndarray, "rows p"]:
        """`data` in the order of `names`, on the scale of `mean` and `covariance`."""
        values = new_data(self._record, data, with_design=False).values
        return transformed(values, self._repairs.transforms)

    def log_likelihood(self, data: Any) -> Float[np.ndarray, " rows"]:
        """The log density of each row under the normal law with `mean` and `covariance`.

        With `adjust` it is in the data's units, through the transforms' Jacobian. It has heavy
        tails if anything was wild, and is that of the known cells if missing ones were allowed.
        With a design it is given the row's covariates, subject, past and set variables.
        """
        new = new_data(self._record, data)
        if not self._repairs.takes_missing and (missing := new.table.describe(np.isnan)):
            raise ValueError(f"Missing values in {missing}. See Fit.predict.")
        is_past = np.broadcast_to(self._node < self._record.roots, new.values.shape)
        is_ignored = wild_cells_of(self._model, new, is_past) & is_past
        values = np.where(is_ignored, np.nan, new.values)
        return NewRows(self._model).log_density(values, new.setting)

    def predict(self, data: Any, return_std: bool = False) -> Any:
        """`data` in the order of `names`, with each NaN replaced by its conditional mean.

        With `return_std`, a pair: that, and each cell's standard deviation (zero where observed).
        Both are in the data's units. With a design, `data` needs its columns too.
        """
        new = new_data(self._record, data)
        is_missing = np.isnan(new.values)
        is_ignored = wild_cells_of(self._model, new, ~is_missing & is_missing.any(axis=1)[:, None])
        values = np.where(is_ignored, np.nan, new.values)
        filled, deviations = NewRows(self._model).filled(values, new.setting, return_std)
        filled[is_ignored] = new.values[is_ignored]
        if deviations is not None:
            deviations[is_ignored] = 0
        return (filled, deviations) if return_std else filled

    @cached_property
    def filled(self) -> Float[np.ndarray, "rows p"] | None:
        """The given table with its missing and wild cells predicted; None if it had none."""
        if not len(gapped := self._repairs.gapped):
            return None
        if self._record.circumstances is not None:
            return gapped.copy()
        return NewRows(self._model).filled(gapped, None, False).values

    # What if

    def sample(
        self, count: int, seed: int = 0, do: Mapping[Any, Any] | None = None
    ) -> Float[np.ndarray, "count p"]:
        """New rows in the order of `names` and in the data's units.

        Each has its own draw of the graph and its parameters. `do` sets variables, as
        `{"dose": 2.0}` does, to one value or to one for each row. It may also choose covariates
        and a subject, which are otherwise the average ones.
        """
        _check_counts(0, count=count, seed=seed)
        return sample_rows(self._model, count, seed, do)

    def forecast(
        self,
        data: Any = None,
        steps: int | None = None,
        level: float = 0.95,
        *,
        future: Any = None,
        do: Mapping[Any, Any] | None = None,
        draws: int = 2000,
        seed: int = 0,
    ) -> Forecast:
        """The `mean`, `lower` and `upper` of each of the table's variables, for each step ahead.

        Args:
            data: One series so far, with the design's columns. By default the fitted one.
            steps: By default 1, or as many as `future` or `do` gives.
            level: Of the intervals, which cover the noise, the graph and its parameters.
            future: The covariates of each step ahead, unless they have never changed.
            do: Sets variables, to one value or to one for each step.
            draws: The number of paths that are simulated.
        """
        _check_level(level)
        _check_counts(1, steps=1 if steps is None else steps, draws=draws)
        return forecast_series(self._model, Request(data, steps, level, future, do, draws, seed))


def _added_by_user(attributes: dict[str, Any]) -> dict[str, Any]:
    own = {"_record", "_outcome", "_data", "_repairs", "_node", "_model", "_saved", *vars(Fit)}
    own |= {"_averaged", "_mean_coefficients", "_moments", "_predictive"}  # in earlier pickles
    return {name: value for name, value in attributes.items() if name not in own}


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level={level} must lie strictly between 0 and 1.")


def _check_counts(least: int, **counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < least:
            raise ValueError(f"{name} must be a whole number, {least} or more, not {count!r}.")
