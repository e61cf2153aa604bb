"""An output folder has one owner, and never holds a mixture of two runs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import dagw_jax as dw
from dagw_jax.cli import commands, folder, writing
from dagw_jax.cli.main import main

FIT = ["fit", "sim/data.csv", "--out", "out", "--method", "exact", "--prior", "paper"]
OTHER_FIT = [*FIT, "--overwrite", "--max-parents", "0"]
HOLDER = """
import pathlib, sys
from dagw_jax._files import owned
with owned(pathlib.Path("out")):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["simulate", "-p", "5", "--edge-probability", "0.6", "--out", "sim"])


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}


def test_a_second_run_is_turned_away_and_the_first_keeps_its_result(monkeypatch, capsys):
    statuses, fit = [], commands.fit

    def fit_with_company(*arguments, **options):
        for extra in [], ["--overwrite"], ["--resume"]:
            statuses.append(main([*FIT, "--max-parents", "0", *extra]))
        return fit(*arguments, **options)

    monkeypatch.setattr(commands, "fit", fit_with_company)
    assert main(FIT) == 0 and statuses == [1, 1, 1]
    assert capsys.readouterr().err.count("Another run is using out") == 3
    expected = dw.fit(dw.read_table("sim/data.csv"), method="exact", prior=dw.Prior())
    assert dw.load("out/model.npz").edges == expected.edges != []


def test_the_lock_holds_between_processes_and_ends_with_a_killed_one():
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:
        try:
            assert holder.stdout.readline().strip() == b"held"
            assert main(["simulate", "--out", "out"]) == 1
        finally:
            holder.kill()
    assert main(["simulate", "--out", "out"]) == 0
    assert set(contents()) == {"data.csv", "truth.csv"}


def test_a_failure_while_writing_keeps_the_whole_earlier_set(monkeypatch):
    def fail(*arguments):
        raise OSError("disk full")

    main([*FIT, "--export", "dot"])
    before = contents()
    monkeypatch.setattr(writing, "write_page", fail)
    assert main(OTHER_FIT) == 1 and contents() == before


def test_a_move_that_was_cut_short_is_finished_by_the_next_command(monkeypatch):
    main([*FIT, "--export", "dot"])
    install = folder._install

    def die_at_the_model(draft, path):
        if path.name == "model.npz":
            raise OSError("power cut")
        install(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(folder, "_install", die_at_the_model)
        assert main(OTHER_FIT) == 1
    main(["simulate", "--out", "out"])
    assert dw.load("out/model.npz").edges == [] and contents()["edges.csv"].count(b"\n") == 1
    assert b"<h1>0 edges" in contents()["report.html"] and "graph.dot" not in contents()


def test_only_the_replaced_models_exports_are_removed(capsys):
    os.mkdir("out")
    Path("out/graph.graphml").write_text("drawn by the user")
    assert main([*FIT, "--export", "dot"]) == 0 and "graph.graphml" in contents()
    Path("out/graph.graphml").rename("out/mine.graphml")
    assert main(OTHER_FIT) == 0
    assert set(contents()) == {"edges.csv", "model.npz", "report.html", "mine.graphml"}
    assert "Removed the earlier model's graph.dot" in capsys.readouterr().out


def test_replaced_outputs_keep_their_mode_and_their_link():
    main(FIT)
    Path("out/model.npz").rename("private.npz")
    Path("private.npz").chmod(0o600)
    Path("out/model.npz").symlink_to("../private.npz")
    assert main(OTHER_FIT) == 0 and Path("out/model.npz").is_symlink()
    assert dw.load("private.npz").edges == [] and os.stat("private.npz").st_mode & 0o777 == 0o600
