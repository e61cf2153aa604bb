"""Whole fits of studies, at sizes where the graph has to be searched for."""

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from benchmarks import distortions
from benchmarks.common import DATA
from benchmarks.studies import simulations
from benchmarks.studies.interventions import interventional_class

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")
STUDIES = {
    "batches": (simulations.in_batches, "covariates"),
    "subjects": (simulations.of_subjects(8), "subject"),
    "series": (simulations.autocorrelated(0.8), "lags"),
}


@pytest.mark.parametrize("name", STUDIES)
def test_findings_name_the_design_and_fall_silent_with_it(name):
    study, argument = STUDIES[name]
    x, _ = distortions.clean(60, 240, 1)
    table, design = study(x, np.random.default_rng(0))
    plain = table.sort_index().filter(like="x")
    assert any(
        "Design(" in found.message and argument in found.message for found in dw.check(plain)
    )
    assert dw.check(table, design) == ()


def test_knockouts_are_no_outliers_once_they_are_declared():
    table, design, _ = simulations.knockouts(100, 1000, 30, 4, seed=0)
    assert "outliers" in [finding.kind for finding in dw.check(table.drop(columns="target"))]
    assert dw.check(table, design) == ()


def test_widely_spread_doses_are_no_fault_of_their_descendants():
    rng = np.random.default_rng(0)
    is_set, (a, b, c) = rng.random(1000) < 0.1, rng.normal(size=(3, 1000))
    b = np.where(is_set, 10 * b, b + 0.8 * a)
    table = pd.DataFrame(dict(a=a, b=b, c=c + 0.8 * b, target=np.where(is_set, "b", "")))
    fit = dw.fit(table, adjust="auto", design=dw.Design(intervention="target"))
    assert [edge[:2] for edge in fit.edges] == [("a", "b"), ("b", "c")]
    assert not (fit.checks or fit.adjustments.transforms or fit.adjustments.wild_cells)


def test_columns_with_memories_of_their_own_give_their_graph_and_the_echoes_get_a_prior():
    x, weights = distortions.clean(15, 200, 2)
    table, design = simulations.autocorrelated(0.4, 0.95)(x, np.random.default_rng(0))
    fit = dw.fit(table, design=design, effort=0.2, edge_priors=[("x3[t-1]", "x3", 0.9)])
    assert dw.compare_graphs(fit.adjacency[:15, :15], weights != 0).mcc > 0.85
    assert not fit.edge_probabilities[:, 15:].any() and not fit.diagnostics.steps[15:].any()
    listed = {(parent, child): chance for parent, child, chance in fit.edge_priors}
    assert (listed["x3[t-1]", "x3"], listed["x4[t-1]", "x4"]) == (0.9, 0.5)
    assert np.mean([(f"x{a}[t-1]", f"x{b}") in listed for a, b in np.argwhere(weights)]) > 0.7


def test_a_shared_memory_is_filtered_out_and_comes_back_as_edges(tmp_path):
    x, weights = distortions.clean(15, 1000, 2)
    table, design = simulations.autocorrelated(0.8)(x, None)
    dw.fit(table, "learn", design=design, effort=0.5).save(tmp_path / "model.npz")
    fit = dw.load(tmp_path / "model.npz")
    assert "follows its last value by 0.8" in repr(fit) and not fit.edge_priors
    truth = dw.graphs.cpdag(dw.Dag.from_adjacency(weights != 0))
    assert np.any(truth & truth.T)  # one memory for all orients nothing
    assert dw.compare_graphs(fit.cpdag[:15, :15], truth).shd <= 1
    assert np.all(fit.adjacency[15:, :15] >= fit.adjacency[:15, :15] | np.eye(15, dtype=bool))

    given = dw.fit(table, design=design, effort=0.2)
    expected = np.vstack([weights, 0.8 * (np.eye(15) - weights)])
    assert dw.compare_graphs(given.adjacency[:15, :15], weights != 0).shd <= 1
    low, high = given.intervals(0.9999).T
    true = [expected[given.names.index(a), given.names.index(b)] for a, b, *_ in given.edges]
    assert np.mean((low < true) & (true < high)) > 0.98


def test_no_filter_adds_an_edge_that_the_user_rules_out():
    table, design = simulations.autocorrelated(0.8)(distortions.clean(6, 1000, 0)[0], None)
    free = dw.fit(table, design=design)
    assert "noise of all" in repr(free) and free.adjacency.sum(axis=0).max() > 2
    assert not dw.fit(table, design=design, forbidden=[("x0[t-1]", "x0")]).adjacency[6, 0]
    assert dw.fit(table, design=design, max_parents=2).adjacency.sum(axis=0).max() == 2


def test_a_series_without_echoes_gets_none_and_its_order_is_learned():
    table, design, weights = simulations.series(15, 800, seed=0, lags=1)
    fit = dw.fit(table, "learn", design=design, effort=0.5)
    assert all(parent == f"{child}[t-1]" for parent, child, _ in fit.edge_priors)
    assert dw.compare_graphs(fit.cpdag, weights != 0).shd <= 2
    assert all(edge.oriented for edge in fit.edges if "[t-1]" in edge.parent)


def test_knockouts_orient_the_edges_of_a_learned_order():
    table, design, weights = simulations.knockouts(20, 300, 12, 40, seed=0)
    truth = interventional_class(weights != 0, np.flatnonzero(table.columns.isin(table["target"])))
    observational = dw.graphs.cpdag(dw.Dag.from_adjacency(weights != 0))
    assert dw.compare_graphs(observational, truth).shd >= 4
    assert dw.compare_graphs(dw.fit(table, "learn", "map", design=design).cpdag, truth).shd <= 1


@pytest.mark.slow
def test_repairs_combine_with_every_part():
    rng = np.random.default_rng(0)
    size, count = 7, 480
    weights = np.diag(np.full(size - 1, 0.7), 1)
    target = np.where(rng.random(count) < 0.2, rng.integers(size, size=count), -1)
    who, age = np.arange(count) // 120, rng.normal(size=count)
    x = rng.normal(size=(count, size)) + rng.normal(size=(4, size))[who] + age[:, None]
    for row, node in np.ndindex(x.shape):
        x[row, node] += x[row] @ weights[:, node] + 0.4 * x[row - 1, node]
        x[row, node] = rng.normal(-5) if target[row] == node else x[row, node]
    is_missing = rng.random(x.shape) < 0.1
    table = simulations.named(np.where(is_missing, np.nan, np.exp(x)))
    table = table.assign(who=who, age=age, target=[f"x{k}" if k >= 0 else None for k in target])
    design = dw.Design("age", "who", lags=1, intervention="target")
    table.loc[who == 3, "x6"] = np.nan
    with pytest.warns(UserWarning, match="has no value at all of 'x6'"):
        fit = dw.fit(table, design=design, adjust=dw.Adjust("log", missing=True), effort=0.2)

    expected = np.vstack([weights, 0.4 * np.eye(size)])
    np.testing.assert_array_equal(fit.adjacency[:, :size], expected != 0)
    low, high = fit.intervals(0.9999).T
    true = [expected[fit.names.index(a), fit.names.index(b)] for a, b, *_ in fit.edges]
    assert np.all((low < true) & (true < high))
    is_judged = is_missing & (target[:, None] != np.arange(size))
    assert np.median(abs(np.log(fit.filled) - x)[is_judged]) < 1 < x.std(axis=0).min() / 2


@pytest.mark.skipif(not DATA.exists(), reason="the public data are absent")
def test_sachs_by_condition_has_few_false_edges():
    design = dw.Design(covariates="condition", intervention="target")
    table = dw.read_table(DATA / "sachs_conditions.csv", drop=["kind", "in_5846"], design=design)
    fit = dw.fit(table, "learn", adjust=dw.Adjust("log"), design=design)
    truth = pd.read_csv(DATA / "sachs_truth.csv").query("graph == 'cmu20'")
    known = np.zeros_like(fit.adjacency)
    for parent, child in zip(truth.parent, truth.child):
        known[fit.names.index(parent), fit.names.index(child)] = True
    skeletons = (np.triu(graph | graph.T) for graph in (fit.adjacency, known))
    assert dw.compare_graphs(*skeletons).mcc >= 0.5
