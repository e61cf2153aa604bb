import arviz
import numpy as np
import pytest
from scipy.special import softmax

import dagw_jax as dw
from benchmarks.designs import two_breakdowns
from dagw_jax.runtime.environment import own_settings
from dagw_jax.sampling.walk import ROUND, Schedule
from dagw_jax.search import budget, exploration, scales, warm_up
from dagw_jax.search.chains import Chains
from dagw_jax.search.constraints import Constraints
from dagw_jax.search.jumps import Modes
from dagw_jax.search.problem import Problem, Scatter
from dagw_jax.search.target import Target
from dagw_jax.search.tuner import Tuner
from tests import oracles


@pytest.mark.parametrize("case", ["common factor", "near copies", "full scale", "constrained"])
def test_probabilities_agree_with_enumeration(case, never_enumerate):
    rng = np.random.default_rng(len(case))
    x = oracles.correlated_data(rng, 30, 11) + 3 * rng.standard_normal((30, 1))
    if case == "near copies":
        x[:, 1:4] = x[:, :1] + 0.05 * rng.standard_normal((30, 3))
    prior = dw.Prior(oracles.random_scale(rng, 11) if case == "full scale" else 0.5, 1.5, 4, 0.3)
    options = dict(prior=prior)
    if case == "constrained":
        options |= dict(max_parents=2, required=[(4, 9)], forbidden=[(0, 10), (2, 5)])
    exact = dw.fit(x, method="exact", **options)
    fit = dw.fit(x, **options)
    oracles.assert_fit_matches(fit, exact.edge_probabilities)
    np.testing.assert_array_equal(fit.best_adjacency, exact.adjacency)


def test_a_beta_prior_is_sampled_with_the_graph(never_enumerate):
    x, prior = oracles.correlated_data(np.random.default_rng(0), 20, 11), dw.Prior(edge_beta=(1, 3))
    exact, fit = dw.fit(x, method="exact", prior=prior).edge_probabilities, dw.fit(x, prior=prior)
    oracles.assert_fit_matches(fit, exact)
    edge_counts = fit.graph_draws()["parent_count"].sum(axis=2)
    oracles.assert_mean_within_error(edge_counts.reshape(16, -1).mean(axis=1), exact.sum())


@pytest.mark.parametrize(
    "few_rows",
    [pytest.param(scales.FEW_ROWS, marks=pytest.mark.default_flags), 0],
    ids=["float32 scans", "stored matrix"],
)
@pytest.mark.slow
def test_sampling_is_valid_across_tiles_of_candidates(few_rows, never_enumerate, monkeypatch):
    monkeypatch.setattr(scales, "FEW_ROWS", few_rows)
    x = np.random.default_rng(0).standard_normal((30, 270))
    x[:, 260] = x[:, 3] + 0.2 * x[:, 260]
    x[:, 269] += x[:, 3] + x[:, 260]
    prior = dw.Prior(edge_probability=0.01)
    score = oracles.node_scorer((x - x.mean(0)) / x.std(0, ddof=1), prior)
    scores = [score(269, (j,)) + np.log(1 / 99) for j in range(269)] + [score(269, ())]
    exact = softmax(scores)[[3, 260]]
    draws = dw.fit(x, prior=prior, max_parents=1).graph_draws([(3, 269), (260, 269)])["edge"]
    assert exact.min() > 0.05
    oracles.assert_mean_within_error(draws.reshape(-1, 2), exact)


def test_a_distant_explanation_gets_its_share_among_columns_of_noise():
    x, columns = two_breakdowns(parts=5, noise=0.02, rows=500, size=40, seed=4)
    prior = dw.Prior(b=6, edge_probability=0.02)
    exact = dw.fit(x[:, columns], prior=prior).edge_probabilities[:, -1]
    fit = dw.fit(x, prior=prior, effort=0.2)
    assert fit.diagnostics.steps[columns[-1]] > 0 and 0.2 < exact[0] < 0.8
    np.testing.assert_allclose(fit.edge_probabilities[columns, columns[-1]], exact, atol=0.1)


def test_the_default_fit_finds_a_graph_and_ignores_units():
    truth = dw.simulate(40, 200, parents=2, signed=True, seed=1)
    units = 10.0 ** np.random.default_rng(0).integers(-9, 10, 40)
    fit, again = dw.fit(truth.data, effort=0.2), dw.fit((truth.data + 100) * units, effort=0.2)
    assert dw.compare_graphs(fit.adjacency, truth.adjacency).mcc > 0.85
    np.testing.assert_allclose(fit.edge_probabilities, again.edge_probabilities, atol=1e-6)
    np.testing.assert_allclose(
        fit.covariance, again.covariance / np.outer(units, units), 1e-5, 1e-8
    )
    draws = fit.graph_draws()
    assert arviz.convert_to_dataset(draws)["edge"].shape == (
        4,
        draws["edge"].shape[1],
        len(fit.edges),
    )


def test_pure_noise_gives_almost_no_edges():
    assert len(dw.fit(np.random.default_rng(0).standard_normal((200, 40)), effort=0.2).edges) <= 2


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
@pytest.mark.slow
def test_whitening_finds_more_parents_among_collinear_columns(monkeypatch):
    truth = dw.simulate(500, 100, edge_probability=0.04, seed=2)

    def accuracy():
        return dw.compare_graphs(dw.fit(truth.data, effort=0.05).adjacency, truth.adjacency).mcc

    whitened = accuracy()
    monkeypatch.setattr(exploration, "_whitened", lambda problem, *others: problem)
    assert whitened > accuracy() + 0.015


def test_the_selected_edges_are_those_above_one_half():
    x = dw.simulate(40, 30, parents=2).data
    fit = dw.fit(x, prior=dw.Prior(edge_probability=0.2), effort=0.2)
    chances = fit.edge_probabilities
    assert np.any((chances > 0.45) & (chances < 0.5)) and np.any((chances > 0.5) & (chances < 0.55))
    np.testing.assert_array_equal(fit.adjacency, chances > 0.5 + 1e-9)


def test_a_second_search_goes_on_only_where_it_differs_from_the_first(monkeypatch):
    x = dw.simulate(500, 100, edge_probability=0.035, seed=2).data
    problem = Problem(Scatter(x / x.std(axis=0), 100, 100), Constraints.only_limit(500, 127))
    tuner, rng = Tuner(problem, None), np.random.default_rng(0)
    walked_nodes, walk = [], Target.walk

    def recorded(target, nodes, *arguments, **options):
        walked_nodes.append(nodes)
        return walk(target, nodes, *arguments, **options)

    with own_settings():
        found = exploration.explore(tuner, rng, tune=True)
        stuck = np.arange(100, 500, 4)
        first = problem.padding.assign(found, stuck, np.tile(np.arange(12), (len(stuck), 1)))
        monkeypatch.setattr(Target, "walk", recorded)
        second = exploration.explore_apart(tuner, rng, first)
    assert len(walked_nodes[0]) == 500 and len(walked_nodes[-1]) < 400
    assert np.isin(stuck, walked_nodes[-1]).all()
    found_again = problem.padding.is_among(found[stuck], second[stuck]).sum()
    assert found_again > 0.5 * problem.padding.counts(found[stuck]).sum()


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_searches_that_disagree_get_more_chains_unless_one_only_lags(monkeypatch):
    monkeypatch.setattr(budget, "_STEP_RANGE", (64, 64))  # as for thousands of variables
    x, tuned_chains = dw.simulate(40, 30, parents=2).data, warm_up._tuned_chains

    def count_chains(handicap):
        def with_an_empty_second_graph(*arguments):
            chains, (parents, scores) = tuned_chains(*arguments)
            parents[1], scores[1] = 40, scores[0] - handicap
            return chains, Modes(parents, scores)

        if handicap is not None:
            monkeypatch.setattr(warm_up, "_tuned_chains", with_an_empty_second_graph)
        return len(dw.fit(x).graph_draws()["edge"])

    assert [count_chains(handicap) for handicap in (None, 0, 50)] == [2, 8, 2]


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
@pytest.mark.parametrize(
    ("design", "shortens_ladder", "shortens_chains"),
    [
        ({"parents": 2, "weights": (0.5, 0.8)}, True, True),
        ({"parents": 8, "weights": (0.15, 0.3), "signed": True}, True, False),
        ({"n": 400, "parents": 8, "signed": True}, False, False),
    ],
    ids=["small families", "weak edges", "large families"],
)
@pytest.mark.slow
def test_a_costly_problem_saves_only_the_steps_that_it_does_not_need(
    monkeypatch, design, shortens_ladder, shortens_chains
):
    monkeypatch.setattr(budget, "_STEP_RANGE", (96, 96))  # as for thousands of variables
    truth = dw.simulate(200, **design, seed=3)

    def search():
        calls = set()
        fit = dw.fit(truth.data, progress=lambda *call: calls.add(call))
        stages = sum(stage == "exploring" for stage, _, _ in calls)
        return stages, fit.stop_reason, dw.compare_graphs(fit.adjacency, truth.adjacency).mcc

    usual_stages, usual_reason, usual_mcc = search()
    monkeypatch.setattr(budget, "_AFFORDABLE_COST", 0)
    stages, reason, mcc = search()
    assert (stages < usual_stages) == shortens_ladder
    assert "ran 48" in usual_reason
    assert ("ran 32" if shortens_chains else "ran 48") in reason
    assert mcc > usual_mcc - 0.03


def test_a_chain_that_lags_far_behind_joins_the_best_in_the_warm_up():
    x = np.random.default_rng(0).standard_normal((200, 3))
    x[:, 2] += x[:, 0]
    none = np.full((3, 1), 3, np.int32)
    good, poor = none.copy(), none.copy()
    good[2], poor[2], poor[1] = 0, 1, 0
    tuner = Tuner(Problem(Scatter(x, 200, 200), Constraints.only_limit(3, 2)), dw.Prior())
    chains = Chains(tuner, [good, poor], np.random.default_rng(0))
    scores = tuner.target(good).scores(np.tile(np.arange(3), 2), chains.parents)
    chains.regroup(Modes(chains.parents.reshape(2, 3, 1), scores.reshape(2, 3)))
    assert chains.parents[3:, 0].tolist() == [3, 0, 0]  # node 1 is only a little behind


def test_scores_stay_exact_over_a_round_among_near_copies():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((30, 2)).repeat(20, axis=1) + 1e-4 * rng.standard_normal((30, 40))
    problem = Problem(Scatter(x, 30, 30), Constraints.only_limit(40, 39))
    target, nodes = Target(problem, dw.Prior(1e-8), 0.1), np.arange(40)
    with own_settings():
        end = target.walk(nodes, problem.constraints.required, rng, Schedule(ROUND)).end
    assert end.changes.mean() > 20
    exact = target.host_scores(nodes, np.sort(end.parents, axis=1))
    np.testing.assert_allclose(end.score, exact, atol=1e-3, rtol=0)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_scans_that_mislead_give_way_to_precise_ones(monkeypatch):
    walk, rough = Target.walk, []

    def always_misled(target, *arguments, **options):
        rough.append(target.problem.run.rough_scans)
        walked = walk(target, *arguments, **options)
        return walked._replace(end=walked.end._replace(misled=walked.end.misled + 100))

    monkeypatch.setattr(Target, "walk", always_misled)
    dw.fit(dw.simulate(40, 30, parents=2).data, effort=0.02)
    assert rough[0] and not rough[-1]
