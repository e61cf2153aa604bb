"""Every list of edges takes the same forms, and an edge that is not oriented has no direction."""

import collections
import gzip
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main

X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 4)), columns=["a", "b", "c d", "e"])
PRIOR = dw.Prior(c=2)
EDGES = [("a", "c d"), ("b", "e")]
LISTED = [("a", "c d", 0.25), ("b", "e", 0.5)]
FRAME = pd.DataFrame(LISTED, columns=["parent", "child", "probability"])
Record = collections.namedtuple("Record", ["target", "source", "probability"])


def fit(data=X, **options):
    """From the covariances, which spares the checks of the rows."""
    return dw.fit(data.cov(), n=len(data), prior=PRIOR, method="exact", **options)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file_of(content):
    Path("edges").write_bytes(content.encode() if isinstance(content, str) else content)
    return Path("edges")


def written(writer, name):
    writer(name)
    return name


def sure_edges(model, probability):
    pairs = np.argwhere(np.triu(model.edge_probabilities.round(9) == probability, 1))
    return [(model.names[parent], model.names[child]) for parent, child in pairs]


FORMS = {
    "frame": lambda: FRAME,
    "from and to": lambda: FRAME.set_axis(["From", "To", "Prior"], axis=1),
    "child first": lambda: FRAME.iloc[:, ::-1].assign(note="seen"),
    "index": lambda: FRAME.set_index(["parent", "child"]),
    "series": lambda: FRAME.set_index(["parent", "child"]).probability,
    "polars": lambda: pl.from_pandas(FRAME),
    "arrow": lambda: pa.table(FRAME),
    "columns": lambda: FRAME.to_dict("list"),
    "rows": lambda: FRAME.to_dict("records"),
    "fields": lambda: FRAME.to_records(),
    "named tuples": lambda: [Record(child, parent, value) for parent, child, value in LISTED],
    "edges": lambda: [dw.Edge(parent, child, 7.0, value) for parent, child, value in LISTED],
    "networkx": lambda: nx.from_pandas_edgelist(FRAME, "parent", "child", True, nx.DiGraph),
    "csv": lambda: written(FRAME.to_csv, "edges.csv"),
    "xlsx": lambda: written(FRAME.to_excel, "edges.xlsx"),
    "parquet": lambda: written(FRAME.to_parquet, "edges.parquet"),
    "gzip": lambda: file_of(gzip.compress(FRAME.to_csv().encode())),
    "utf-16": lambda: file_of(FRAME.to_csv(sep="\t").encode("utf-16")),
    "semicolons": lambda: file_of("sep=;\r\nTo;From;P;\r\nc d;a;0,25;\r\n;;;\r\ne;b;50 %;\r\n"),
    "NumPy's header": lambda: file_of('# child parent prior\n"c d" a 0.25\ne b 0.5\n'),
    "comments": lambda: file_of("# from a to b\nfrom\tto\tp\na\tc d\t.25\n#a\tb\t.1\nb\te\t.5"),
    "markdown": lambda: file_of("```\n|from|to|p|\n|---|---|---|\n|a|c d|.25|\n|b|e|.5|\n```\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_argument_takes_each_form(form):
    assert sure_edges(fit(required=FORMS[form]()), 1) == EDGES
    assert sure_edges(fit(forbidden=FORMS[form]()), 0) == EDGES
    assert fit(edge_priors=FORMS[form]()).edge_priors == LISTED


@pytest.mark.filterwarnings("ignore:Skipped the title")
@pytest.mark.parametrize(
    "text",
    ["a,c d\nb,e", "a -> c d\nb→e", "a;c d\nb\te", "Known links\na,c d\n\nb,e,,", 'a "c d"\nb e'],
)
def test_lines_need_no_headings(text):
    assert sure_edges(fit(required=file_of(text)), 1) == EDGES


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (lambda: pd.DataFrame([("b", "e")], columns=["a", "c d"]), "do not say which is the par"),
        (lambda: pd.DataFrame(np.eye(4), X.columns, X.columns), "do not say which is the parent"),
        (lambda: file_of("from,to\na,b\n,e\n"), "Line 3 of edges holds '', 'e'"),
        (lambda: file_of("from,to\na,b,e\n"), "Line 2 of edges holds 'a', 'b', 'e'"),
        (lambda: file_of("a,b,1\na,e,0\n"), "Line 1 of edges holds 'a', 'b', '1'"),
        (lambda: file_of("x,y\na,b\n"), "Unknown names in the required edges: 'x', 'y'"),
        (lambda: file_of("from,to,oriented\na,b,WAHR\n"), "'WAHR' under 'oriented'"),
        (lambda: "source,target", "neither a file nor a line"),
        (lambda: "absent.csv", "neither a file nor a line"),
        (lambda: ("a", "b"), r"list of \(parent, child\)"),
    ],
)
def test_a_list_that_leaves_an_edge_in_doubt_is_refused(edges, message):
    with pytest.raises(ValueError, match=message):
        fit(required=edges())


def test_variables_may_be_called_like_headings():
    table = X.set_axis(["source", "target", "#1", " e"], axis=1)
    with pytest.warns(UserWarning, match="names two variables, and was read as an edge"):
        model = fit(table, required=file_of("source,target\n#1, e\n"))
    assert sure_edges(model, 1) == [("source", "target"), ("#1", " e")]


def command(*flags):
    return main(["fit", "t.csv", "--method", "exact", "--overwrite", *flags])


def test_the_commands_own_edges_are_good_for_each_flag():
    names = ["two\nlines", 'say "x", twice', "=sum", "#1"]
    X.cumsum(axis=1).set_axis(names, axis=1).to_csv("t.csv", index=False)
    assert command("--out", "first") == 0
    edges = sorted(edge[:2] for edge in dw.load("first/model.npz").edges)
    assert {name for edge in edges for name in edge} == set(names)
    assert command("--forbidden", "first/edges.csv", "--out", "second") == 0
    assert sorted(sure_edges(dw.load("second/model.npz"), 0)) == edges
    pd.read_csv("first/edges.csv").assign(probability=0.5).to_excel("edges.xlsx")
    assert command("--edge-priors", "edges.xlsx", "--out", "second") == 0
    assert sorted(edge[:2] for edge in dw.load("second/model.npz").edge_priors) == edges


def test_a_flag_may_name_the_past():
    X.to_csv("t.csv", index=False)
    file_of("from to\na[t-1] b\n")
    assert command("--lags", "1", "--required", "edges", "--out", "out") == 0
    assert ("a[t-1]", "b") in [edge[:2] for edge in dw.load("out/model.npz").edges]


UNORIENTED = {
    "edge": lambda: [dw.Edge("b", "a", 1.0, 0.25, False)],
    "file": lambda: file_of("parent,child,probability,oriented\nb,a,0.25,FALSE\n"),
    "networkx": lambda: nx.Graph([("b", "a", {"probability": 0.25})]),
}


@pytest.mark.parametrize("form", UNORIENTED)
def test_a_required_edge_that_is_not_oriented_leaves_its_direction_to_the_data(form):
    table = X.assign(b=X.b + X.e)
    free = fit(table, order="learn").direction_probabilities
    both = np.array([free[0, 1], free[1, 0]])
    found = fit(table, order="learn", required=UNORIENTED[form]()).direction_probabilities
    np.testing.assert_allclose([found[0, 1], found[1, 0]], both / both.sum(), atol=1e-9)
    assert both.sum() < 0.9


@pytest.mark.parametrize("form", UNORIENTED)
def test_an_edge_that_is_not_oriented_is_forbidden_and_weighed_both_ways(form):
    found = fit(order="learn", forbidden=UNORIENTED[form]()).direction_probabilities
    assert found[0, 1] == found[1, 0] == 0
    listed = fit(order="learn", edge_priors=UNORIENTED[form]()).edge_priors
    assert sorted(listed) == [("a", "b", 0.25), ("b", "a", 0.25)]
    assert fit(edge_priors=UNORIENTED[form]()).edge_priors == [("a", "b", 0.25)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(order="learn", tiers=[["a"], ...]),
        dict(order="learn", forbidden=[("b", "a")]),
        dict(order="learn", edge_priors=[("b", "a", 0)]),
    ],
)
def test_a_required_edge_takes_the_one_direction_that_is_left(options):
    for edges in UNORIENTED["edge"](), [{"a", "b"}]:
        model = fit(required=edges, **options)
        assert model.direction_probabilities[0, 1] == pytest.approx(1)


def test_a_required_edge_without_a_direction_has_no_other_prior():
    edges = UNORIENTED["edge"]()
    with pytest.raises(ValueError, match="'a -> b' are not oriented"):
        fit(order="learn", required=edges, edge_priors=[("a", "b", 0.5)])
    with pytest.raises(ValueError, match="not oriented.*edge_beta"):
        dw.fit(X, "learn", prior=dw.Prior(c=2, edge_beta=(1, 1)), required=edges)


def test_a_dag_is_built_from_a_fits_edges():
    model = fit(required=EDGES)
    dag = dw.Dag.from_edges(model.edges, model.names)
    np.testing.assert_array_equal(dag.adjacency(), model.adjacency)
    with pytest.raises(ValueError, match=r"zip\(frame"):
        dw.Dag.from_edges(FRAME, model.names)


@pytest.mark.parametrize("edges", [FRAME.iloc[:, ::-1], LISTED, "from,to\na,c d\nb,e"])
def test_a_question_about_edges_takes_the_same_forms(edges):
    model = fit()
    np.testing.assert_array_equal(model.intervals(0.9, edges), model.intervals(0.9, EDGES))
