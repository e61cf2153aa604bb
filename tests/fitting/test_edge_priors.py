"""Priors on single edges, as a matrix and as a list, in every method."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main
from dagw_jax.interop.sklearn import DagWishartCovariance
from dagw_jax.preparing.knowledge import resolve_knowledge
from dagw_jax.preparing.ordering import resolve_ordering
from dagw_jax.tables.names import Header
from tests import oracles

SIZE = 8
RNG = np.random.default_rng(4)
X = oracles.correlated_data(RNG, 20, SIZE)
ORDER = RNG.permutation(SIZE)
ALONG = np.ix_(ORDER, ORDER)
CHANCES = oracles.random_chances(RNG, SIZE)
LISTED = [
    (ORDER[a], ORDER[b], p) for a, b, p in [(0, 5, 0.95), (1, 5, 0), (2, 7, 0.01), (3, 4, 0.8)]
]


def as_matrix(shared):
    matrix = np.broadcast_to(shared, (SIZE, SIZE)).copy()
    for parent, child, probability in LISTED:
        matrix[parent, child] = probability
    return matrix


CASES = {
    "matrix": (dict(prior=dw.Prior(edge_probability=CHANCES)), CHANCES),
    "list": (dict(prior=dw.Prior(edge_probability=0.2), edge_priors=LISTED), as_matrix(0.2)),
    "both": (
        dict(prior=dw.Prior(edge_probability=CHANCES), edge_priors=LISTED),
        as_matrix(CHANCES),
    ),
}


def enumerated(matrix):
    return oracles.enumerate_nodes(X[:, ORDER], dw.Prior(edge_probability=matrix[ALONG]))


@pytest.mark.parametrize("case", CASES)
def test_exact_and_map_match_enumeration(case):
    options, matrix = CASES[case]
    best, probabilities = enumerated(matrix)
    assert np.any(best != enumerated(np.full((SIZE, SIZE), 0.2))[0])
    exact = dw.fit(X, ORDER, "exact", **options)
    np.testing.assert_allclose(exact.edge_probabilities[ALONG], probabilities, atol=1e-10)
    np.testing.assert_array_equal(dw.fit(X, ORDER, "map", **options).adjacency[ALONG], best)


@pytest.mark.parametrize("case", ["matrix", "list"])
def test_the_chains_match_enumeration(case):
    options, matrix = CASES[case]
    pairs = np.transpose(np.triu_indices(SIZE, 1))
    present = dw.fit(X, ORDER, **options).graph_draws(ORDER[pairs])["edge"]
    nearly_independent = present[:, ::6].reshape(-1, len(pairs))
    oracles.assert_frequencies_match(nearly_independent, enumerated(matrix)[1][tuple(pairs.T)])


@pytest.mark.parametrize(("case", "toggles"), [("matrix", None), ("list", None), ("list", 10)])
def test_shotgun_finds_the_best_graph_with_its_log_posterior(case, toggles):
    options, matrix = CASES[case]
    fit = dw.fit(X, ORDER, dw.Shotgun(toggles=toggles, gamma=2, steps=150), **options)
    np.testing.assert_array_equal(fit.adjacency[ALONG], enumerated(matrix)[0])
    for score, graph in fit.top_graphs:
        dag, prior = dw.Dag.from_adjacency(graph, width=7), dw.Prior(edge_probability=matrix)
        assert score == pytest.approx(
            float(dw.log_posterior(X, dag, prior, "unknown", order=ORDER))
        )


def test_a_learned_order_is_the_best_under_the_matrix():
    x, matrix = X[:, :5], CHANCES[:5, :5]
    fit = dw.fit(x, "learn", "map", dw.Prior(c=2, edge_probability=matrix))
    likelihood = oracles.node_scorer(x, dw.Prior(c=2))

    def score(node, parents):
        chances = matrix[list(parents), node]
        if not chances.all():
            return -np.inf
        return likelihood(node, parents) + np.log(chances / (1 - chances)).sum()

    best = max(
        sum(max(score(node, s) for s in oracles.subsets(order[:i])) for i, node in enumerate(order))
        for order in itertools.permutations(range(5))
    )
    found = sum(score(i, np.flatnonzero(fit.adjacency[:, i])) for i in range(5))
    assert found == pytest.approx(best)
    np.testing.assert_array_equal(fit.prior.edge_probability, matrix)


def test_listed_edges_keep_their_prior_and_do_not_raise_the_tuned_one():
    truth = dw.simulate(SIZE, 20, parents=2, weights=(1, 2))
    listed = [(parent, child, 0.9) for parent, child in truth.dag.edges()]
    plain, informed = (dw.fit(truth.data, None, "exact", edge_priors=e) for e in ((), listed))
    assert informed.prior.edge_probability < plain.prior.edge_probability / 2
    tuned = informed.prior
    matrix = np.where(truth.adjacency, 0.9, tuned.edge_probability)
    prior = dw.Prior(tuned.scale, tuned.c, tuned.b, matrix)
    expected = oracles.enumerate_nodes(oracles.standardised(truth.data), prior)[1]
    np.testing.assert_allclose(informed.edge_probabilities, expected, atol=1e-9)


def test_tune_keeps_a_matrix_and_draws_graphs_under_it():
    result = dw.tune(X, prior=dw.Prior(edge_probability=np.triu(CHANCES, 3)), steps=5, rounds=1)
    np.testing.assert_array_equal(result.prior.edge_probability, np.triu(CHANCES, 3))
    assert result.prior.scale != 1 and min(b - a for a, b in result.dag.edges()) >= 3


def test_both_forms_are_saved_and_reported(tmp_path):
    dw.fit(X, ORDER, "exact", **CASES["both"][0]).save(tmp_path / "model.npz")
    fit = dw.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(fit.prior.edge_probability, CHANCES)
    assert sorted(fit.edge_priors) == sorted((f"x{a}", f"x{b}", p) for a, b, p in LISTED)
    dw.write_report(fit, tmp_path / "report.html")
    assert "from a matrix; 4 listed edges" in (tmp_path / "report.html").read_text("utf-8")


def test_a_checkpoint_belongs_to_its_edge_priors(tmp_path):
    options = dict(order=ORDER, method="exact", prior=dw.Prior(), checkpoint=tmp_path)
    dw.fit(X, edge_priors=LISTED, **options)
    with pytest.raises(ValueError, match="other settings"):
        dw.fit(X, edge_priors=[*LISTED[:3], (*LISTED[3][:2], 0.7)], **options)


def test_a_list_needs_no_square_array():
    header = Header.unnamed(30_000)
    lists = dict(required=(), forbidden=(), edge_priors=[(0, 29_999, 0.9), (5, 7, 0)])
    tracemalloc.start()
    knowledge = resolve_knowledge(header, resolve_ordering(header), None, max_parents=3, **lists)
    rows = knowledge.constraints.edge_priors.parents_of(np.array([29_999, 7, 8]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows.tolist() == [[0], [5], [30_000]] and peak < 30_000**2 / 8


def test_the_command_line_takes_typed_entries_and_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", X, delimiter=",", header=",".join("abcdefgh"), comments="")
    (tmp_path / "plain.tsv").write_text("a\tc\t0,25\n")
    (tmp_path / "titled.csv").write_text(",Child,source,parent,probability\n0,h,,b,1e-3\n")
    command = ["fit", "data.csv", "--method", "exact", "--prior", "paper", "--edge-priors"]
    more = ["--edge-priors", "plain.tsv", "--edge-priors", "titled.csv"]
    assert main([*command, "a,b,0.9", *more, "--out", "out"]) == 0
    listed = [("a", "b", 0.9), ("a", "c", 0.25), ("b", "h", 0.001)]
    assert dw.load("out/model.npz").edge_priors == listed
    assert main([*command, "a,b,0,9", "--out", "other"]) == 1
    assert "'a,b,0,9' is neither a file nor a line with one cell" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(edge_priors=[(0, 1)]), r"list of \(parent, child, probability\)"),
        (dict(edge_priors=CHANCES), "A matrix goes into Prior"),
        (dict(edge_priors=[("x0", "y", 0.5)]), "Unknown names in the edge priors: 'y'"),
        (dict(edge_priors=[(0, 1, 1)]), "x0 -> x1.*unlike 1. List a sure edge as required"),
        (dict(edge_priors=[(0, 1, "high")]), "unlike 'high'"),
        (dict(edge_priors=[(0, 1, 0.2), (0, 1, 0.3)]), "x0 -> x1.* several prior probabilities"),
        (dict(edge_priors=[(0, 1, 0)], required=[(0, 1)]), "Required, but .* of 0: 'x0 -> x1'"),
        (dict(edge_priors=[(0, 1, 0.5)], prior=dw.Prior(edge_beta=(1, 2))), "edge_beta gives"),
        (dict(prior=dw.Prior(edge_probability=CHANCES[:3, :3])), "8 x 8 matrix"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        dw.fit(X, **options)


def test_what_cannot_be_followed_is_warned_of():
    with pytest.warns(UserWarning, match="rule out 'x3 -> x1', whatever the edge priors say"):
        dw.fit(X, method="exact", prior=dw.Prior(), edge_priors=[(3, 1, 0.9), (4, 1, 0)])
    with pytest.warns(UserWarning, match="The Lasso scores no graphs"):
        dw.fit(X, method="lasso", edge_priors=[(1, 3, 0.9)])
    with pytest.warns(UserWarning, match="must be transposed"):
        dw.fit(X, method="exact", prior=dw.Prior(edge_probability=np.tril(CHANCES)))
    with pytest.warns(UserWarning, match="labels of edge_probability are not read"):
        dw.Prior(edge_probability=pd.DataFrame(CHANCES).add_prefix("x"))


def test_the_estimator_takes_a_frame_of_priors_and_no_iterator():
    frame = pd.DataFrame(dict(probability=[0.9], child=["x3"], parent=["x1"]))
    estimator = DagWishartCovariance(method="exact", prior=dw.Prior(), edge_priors=frame)
    assert estimator.fit(X).fit_.edge_priors == [("x1", "x3", 0.9)]
    with pytest.raises(ValueError, match="Make it a list"):
        estimator.set_params(edge_priors=iter(LISTED)).fit(X)
