import json
import shutil

import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.search import target
from tests.runtime.quick import QUICK, X


@pytest.fixture
def computed(monkeypatch):
    calls, run = [], target.Target._walk_with_room
    monkeypatch.setattr(target.Target, "_walk_with_room", lambda *a: calls.append(1) or run(*a))
    return calls


def test_another_runs_results_are_never_replayed(tmp_path):
    expected = dw.fit(X, checkpoint=tmp_path / "mine", **QUICK)
    other = dw.fit(X[:, ::-1], checkpoint=tmp_path / "other", **QUICK)
    for path in (tmp_path / "other").glob("call-*"):
        shutil.copy(path, tmp_path / "mine")
    assert dw.fit(X, checkpoint=tmp_path / "mine", **QUICK).edges == expected.edges != other.edges


def test_a_checkpoint_belongs_to_its_design(tmp_path, computed):
    table = np.column_stack([X, np.arange(len(X)) % 2, np.arange(len(X)) // 20])
    design = dw.Design(covariates=[17, 18])
    expected = dw.fit(table, design=design, checkpoint=tmp_path, **QUICK)
    computed.clear()
    assert dw.fit(table, design=design, checkpoint=tmp_path, **QUICK).edges == expected.edges
    assert not computed
    table[:, 17] = np.arange(len(X)) % 4 == 0
    with pytest.raises(ValueError, match="data or order"):
        dw.fit(table, design=design, checkpoint=tmp_path, **QUICK)


def test_a_checkpoint_in_use_is_refused(tmp_path):
    def intrude(*progress):
        with pytest.raises(FileExistsError, match="Another run is using"):
            dw.fit(X, checkpoint=tmp_path, **QUICK)
        seen.append(progress)

    seen = []
    assert dw.fit(X, checkpoint=tmp_path, progress=intrude, **QUICK).edges and seen


def test_other_rounding_in_the_factorisation_still_resumes(tmp_path, monkeypatch, computed):
    expected, qr = dw.fit(X, checkpoint=tmp_path, **QUICK), np.linalg.qr
    computed.clear()
    monkeypatch.setattr(
        np.linalg, "qr", lambda rows, mode=None: qr(rows[::-1], mode) if mode else qr(rows)
    )
    resumed = dw.fit(np.asfortranarray(X), checkpoint=tmp_path, **QUICK)
    assert not computed and np.array_equal(resumed.adjacency, expected.adjacency)


@pytest.mark.parametrize("content", ["", "[1]", '{"data or'])
def test_a_damaged_label_costs_no_work(tmp_path, computed, content):
    expected = dw.fit(X, checkpoint=tmp_path, **QUICK)
    computed.clear()
    (tmp_path / "checkpoint.json").write_text(content)
    with pytest.warns(UserWarning, match="checkpoint.json is damaged"):
        assert dw.fit(X, checkpoint=tmp_path, **QUICK).edges == expected.edges and not computed


def test_a_checkpoint_of_the_first_release_starts_again(tmp_path):
    label = dict.fromkeys(["data or order", "settings", "software"], "0" * 64)
    (tmp_path / "checkpoint.json").write_text(json.dumps(label))
    np.savez(tmp_path / "call-000000.npz", *[np.zeros(17)] * 11)
    with pytest.warns(UserWarning, match="another release"):
        assert dw.fit(X, checkpoint=tmp_path, **QUICK).edges == dw.fit(X, **QUICK).edges
