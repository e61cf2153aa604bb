"""Whether the parts of a loaded fit belong together. Checksums cannot see an edited file."""

import numpy as np

from dagw_jax.fitting.record import Record
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.sequences import depths
from dagw_jax.preparing.design.coding import Coding
from dagw_jax.preparing.pictures import BARS, DOTS, Panel
from dagw_jax.preparing.repairs.transforms import Log, Ranks, Transform
from dagw_jax.scoring.prior import check_prior
from dagw_jax.tables.design import with_past


def _require(condition: object, part: str) -> None:
    if not condition:
        raise ValueError(f"its {part} cannot be right")


def _holds(array: np.ndarray, kinds: str, *shape: int | None) -> bool:
    """Whether the array has one of these kinds of dtype, and this shape; None is any length."""
    lengths = zip(array.shape, shape)
    fits = array.ndim == len(shape) and all(wanted in (None, found) for found, wanted in lengths)
    return fits and array.dtype.kind in kinds


def _are_parents(parents: np.ndarray, child: np.ndarray, size: int, ordered: bool = True) -> bool:
    if not _holds(parents, "iu", len(child), None) or not parents.shape[1]:
        return False
    is_admitted = parents < child[:, None] if ordered else parents != child[:, None]
    return bool(np.all((parents == size) | ((parents >= 0) & (parents < size) & is_admitted)))


def _check_data(record: Record, size: int) -> None:
    header, statistics = record.header, record.statistics
    texts = *header.names, *record.warnings, record.outcome.stop_reason
    _require(all(isinstance(text, str) for text in texts), "names and messages")
    _require(0 < size == len(set(header.names)), "names")
    _require({*header.numbered, *header.levels} <= set(header.names), "labels")
    _require(_holds(record.columns, "iu", size), "order")
    _require(np.array_equal(np.sort(record.columns), np.arange(size)), "order")
    _require(_holds(statistics.rows, "f", None, size), "statistics")
    _require(all(_holds(part, "f", size) for part in statistics[1:3]), "statistics")
    _require(all(np.isfinite(part).all() for part in statistics[:3]), "statistics")
    _require(np.all(statistics.spread > 0) and 0 < statistics.degrees <= statistics.count, "counts")
    if record.settings.standardize and record.repairs.tables == 1 and record.circumstances is None:
        squares = np.einsum("ij,ij->j", statistics.rows, statistics.rows)
        _require(np.allclose(squares, statistics.count - 1), "statistics")


def _check_graphs(record: Record, size: int) -> None:
    outcome, nodes = record.outcome, np.arange(size)
    child, parents, weight = outcome.mixture
    _require(_holds(child, "iu", None) and _holds(weight, "f", len(child)), "parent sets")
    _require(
        np.array_equal(np.unique(child), nodes) and np.all(child[1:] >= child[:-1]), "parent sets"
    )
    ordered = not outcome.averages_orders
    _require(_are_parents(parents, child, size, ordered), "parent sets")
    _require(np.all(weight > 0) and np.allclose(np.bincount(child, weight), 1), "weights")
    _require(_are_parents(outcome.selected, nodes, size), "graphs")
    _require(_are_parents(outcome.best, nodes, size, ordered), "graphs")
    shape = size, size
    weighted = np.ravel_multi_index(outcome.mixture.edges()[:2], shape)
    selected = np.ravel_multi_index(edge_arrays(outcome.selected), shape)
    _require(np.isin(selected, weighted).all(), "selected graph")


def _check_whole_graphs(record: Record, size: int) -> None:
    if (graphs := record.outcome.graphs) is None:
        return
    child, parents, _ = record.outcome.mixture
    _require(record.learned and _holds(graphs, "iu", size, None) and graphs.size, "draws")
    _require(0 <= graphs.min() <= graphs.max() < len(child), "draws")
    _require(np.all(child[graphs] == np.arange(size)[:, None]), "draws")
    _require(np.all(parents[child < record.roots] == size), "parent sets")
    for stack in (parents[graphs], record.outcome.best[:, None]):
        depths(stack)  # raises on a cycle


def _check_method(record: Record, size: int) -> None:
    outcome = record.outcome
    if outcome.sampled is not None:
        draws, *diagnostics = outcome.sampled
        _require(_holds(draws, "iu", size, None, None), "draws")
        _require(0 <= draws.min() <= draws.max() < len(outcome.mixture.child), "draws")
        _require(all(_holds(part, "fiu", size) for part in diagnostics), "diagnostics")
    if outcome.retained is not None:
        graphs, scores = outcome.retained
        _require(_holds(scores, "f", len(graphs)), "best graphs")
        _require(all(_are_parents(graph, np.arange(size), size) for graph in graphs), "best graphs")
    _require(record.learned == (outcome.reversible is not None), "reversible edges")
    if outcome.reversible is not None:
        _require(_holds(outcome.reversible, "iu", None, 2), "reversible edges")


def _check_edge_priors(record: Record, size: int) -> None:
    listed = record.edge_priors
    _require(_holds(listed.probability, "f", None), "edge priors")
    _require(np.all((listed.probability >= 0) & (listed.probability < 1)), "edge priors")
    for ends in (listed.parent, listed.child):
        _require(_holds(ends, "iu", len(listed.probability)), "edge priors")
        _require(np.all((ends >= 0) & (ends < size)), "edge priors")


def _is_increasing(transform: Transform) -> bool:
    if isinstance(transform, Ranks):
        steps = np.diff(np.array(transform, float), axis=1)
        return bool(steps.size and np.all((steps > 0) & np.isfinite(steps)))
    return isinstance(transform, Log) or bool(np.isfinite(transform).all() and transform.width > 0)


def _can_be_drawn(panel: Panel) -> bool:
    has_shape = panel.kind in (BARS, DOTS) and len(panel.x) == len(panel.y) + (panel.kind == BARS)
    is_finite = bool(np.isfinite([*panel.x, *panel.y]).all())
    return has_shape and is_finite and set(panel.marked) <= set(range(len(panel.y)))


def _check_findings(record: Record) -> None:
    texts, pictures = [*record.repairs.statements], [*record.repairs.pictures]
    for finding in record.checks:
        texts += finding.kind, finding.message, finding.remedy, *finding.columns
        pictures += [finding.picture] if finding.picture else []
    _require(all(isinstance(text, str) for text in texts), "findings")
    _require(all(_can_be_drawn(panel) for _, panels in pictures for panel in panels), "pictures")


def _check_repairs(record: Record, size: int) -> None:
    repairs = record.repairs
    _require(_holds(repairs.wild_rows, "iu", None), "wild rows")
    _require(_holds(repairs.wild_cells, "iu", None, 2), "wild cells")
    _require(_holds(repairs.is_judged, "b", size) and repairs.wild_limit > 0, "wild cells")
    columns = {*repairs.transforms, *repairs.codes, *repairs.wild_cells[:, 1].tolist()}
    _require(columns <= set(range(size)), "repairs")
    _require(all(map(_is_increasing, repairs.transforms.values())), "transforms")
    _require(_holds(repairs.gapped, "f", None, size - record.roots), "filled table")
    _require(_holds(repairs.loadings, "f", None, size), "factors")
    _require(record.overlap is None or _holds(record.overlap, "b", None, size), "known cells")
    _require(np.isfinite(repairs.loadings).all(), "factors")
    _require(isinstance(repairs.tables, int) and repairs.tables > 0, "completed tables")
    _require(len(record.statistics.rows) % repairs.tables == 0, "completed tables")


def _check_seasons(coding: Coding) -> None:
    periods, origin, step = coding.seasons
    lengths = [*periods, step]
    if coding.time is not None and coding.time.max_gap is not None:
        lengths.append(coding.time.max_gap)
    _require(all(0 < length < np.inf for length in lengths) and np.isfinite(origin), "times")


def _check_design(record: Record, size: int) -> None:
    if (circumstances := record.circumstances) is None:
        return
    coding, ending = circumstances.coding, circumstances.ending
    _require(isinstance(coding.lags, int) and 0 <= coding.lags < size, "lags")
    _require(with_past(record.present, coding.lags).names == record.names, "lags")
    _require(np.all(record.columns[: record.roots] >= size - record.roots), "lags")
    levels = [level for term in coding.terms for level in term.levels]
    texts = *coding.columns, *levels, *circumstances.statements, *circumstances.targets
    _require(all(isinstance(text, str) for text in texts), "design")
    _require(
        all(0 < term.spread < np.inf and np.isfinite(term.centre) for term in coding.terms),
        "design",
    )
    _require(
        coding.time is None or (coding.time.step > 0 and isinstance(coding.time.notation, str)),
        "times",
    )
    _check_seasons(coding)
    _require(set(coding.lagged) <= {term.name for term in coding.covariates}, "design")
    subjects = coding.subject.width if coding.subject else 1
    lagged = len(coding.lagged_columns) * coding.lags
    width = coding.width + lagged
    effects, leverage = circumstances.effects, circumstances.leverage
    groups = len(leverage.absorbed.sizes)
    others = subjects + width - groups
    _require(isinstance(leverage.first, int) and 0 <= leverage.first <= others, "effects")
    shapes = [
        (effects.levels, (subjects, size)),
        (effects.slopes, (width, size)),
        (leverage.subjects.sizes, (subjects,)),
        (leverage.subjects.centres, (subjects, width)),
        (leverage.absorbed.sizes, (groups,)),
        (leverage.absorbed.centres, (groups, others)),
        (leverage.root, (others, None)),
        (circumstances.expected_past.levels, (subjects, lagged)),
        (circumstances.expected_past.slopes, (coding.width, lagged)),
        (circumstances.usual, (width,)),
        *([] if ending is None else [(ending.covariates, (len(ending.values), width))]),
    ]
    _require(
        all(_holds(part, "fiu", *shape) and np.isfinite(part).all() for part, shape in shapes),
        "effects",
    )
    if ending is not None:
        _require(_holds(ending.values, "f", None, size) and len(ending.values) > 0, "last rows")
        _require(ending.subject in range(subjects) and np.isfinite(ending.time), "last rows")


def _check_omitted(record: Record, size: int) -> None:
    statistics, tables = record.statistics, record.repairs.tables
    if statistics.omitted is None:
        return
    rows, spans, lost = statistics.omitted
    _require(_holds(rows, "f", None, size) and np.isfinite(rows).all(), "interventions")
    _require(_holds(spans, "iu", size, 2) and _holds(lost, "iu", size), "interventions")
    start, stop = spans.T
    _require(np.all((start >= 0) & (start <= stop) & (stop <= len(rows))), "interventions")
    _require(
        np.all((lost >= 0) & (lost < statistics.degrees)) and not np.any(spans % tables),
        "interventions",
    )
    whole = np.einsum("ij,ij->j", statistics.rows, statistics.rows)
    _require(np.all(statistics.omitted.own_squares() <= whole), "interventions")


def check_record(record: Record) -> None:
    """Raise a `ValueError` that names the part that is out of place."""
    size = len(record.header.names)
    _check_design(record, size)
    _check_findings(record)
    _check_repairs(record, size)
    _check_data(record, size)
    _check_omitted(record, size)
    _check_graphs(record, size)
    _check_whole_graphs(record, size)
    _check_method(record, size)
    _check_edge_priors(record, size)
    check_prior(record.outcome.prior, size)
