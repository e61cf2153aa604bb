import copy
import io
import json
import pickle
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dagw_jax as dw
from tests.damage import damaged, rezipped
from tests.oracles import DATA

X = dw.simulate(5, 40, parents=1).data


@pytest.mark.parametrize(
    "options",
    [dict(effort=0.1), dict(method="shotgun", prior=dw.Prior(np.eye(5), edge_beta=(1, 2)))],
)
def test_a_saved_fit_comes_back_exactly(tmp_path, options):
    fit = dw.fit(X, [3, 1, 0, 2, 4], **options)
    fit.save(tmp_path / "model")
    again = dw.load(tmp_path / "model")
    for name in ("edges", "names", "order", "settings", "covariance", "mean", "diagnostics"):
        np.testing.assert_equal(getattr(again, name), getattr(fit, name))
    np.testing.assert_equal(vars(again.prior), vars(fit.prior))
    np.testing.assert_equal(again._outcome.sampled, fit._outcome.sampled)
    np.testing.assert_equal(again._outcome.retained, fit._outcome.retained)


def test_the_first_format_still_opens():
    fit, expected = dw.load(DATA / "format-1.npz"), json.loads((DATA / "format-1.json").read_text())
    assert list(fit.names) == expected["names"]
    np.testing.assert_allclose(fit.covariance, expected["covariance"])
    np.testing.assert_allclose(fit.edge_probabilities, expected["edge_probabilities"])
    assert fit.graph_draws()["parents"].shape[0] == 4


def test_damage_anywhere_is_an_error_or_harmless(tmp_path):
    raw, path, errors = (DATA / "format-1.npz").read_bytes(), tmp_path / "model.npz", 0
    expected = dw.load(DATA / "format-1.npz").covariance
    flipped = [raw[:i] + bytes([raw[i] ^ 255]) + raw[i + 1 :] for i in range(0, len(raw), 23)]
    for content in [b"", b"a,b\n", raw[:-30], *flipped]:
        path.write_bytes(content)
        try:
            np.testing.assert_array_equal(dw.load(path).covariance, expected)
        except ValueError as error:
            errors += 1
            assert "damaged" in str(error)
    assert errors > len(flipped) / 2


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    header = json.dumps({"format": "dagw-jax fit", "version": 99}).encode()
    np.savez(tmp_path / "new.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        dw.load(tmp_path / "new.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(stream, **arrays):
        stream.write(b"half")
        raise OSError("disk full")

    (tmp_path / "model.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(OSError, match="disk full"):
        dw.load(DATA / "format-1.npz").save(tmp_path / "model.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_saving_keeps_a_files_mode_and_follows_a_link(tmp_path):
    fit, private, link = dw.load(DATA / "format-1.npz"), tmp_path / ("m" * 250), tmp_path / "link"
    private.touch(0o600)
    link.symlink_to(private.name)
    fit.save(link)
    assert link.is_symlink() and private.stat().st_mode & 0o777 == 0o600
    assert dw.load(private).edges == fit.edges


def test_the_archive_holds_the_documented_entries_and_no_others(tmp_path):
    dw.fit(X, method="map", prior=dw.Prior()).save(tmp_path / "model")
    assert set(np.load(tmp_path / "model").files) == {
        *("header", "columns", "rows", "location", "spread", "scale", "selected", "best"),
        *("mixture_child", "mixture_parents", "mixture_weight"),
        *("edge_probability", "listed_parent", "listed_child", "listed_probability"),
        *("repair_wild_rows", "repair_wild_cells", "repair_is_judged"),
        *("repair_gapped", "repair_loadings"),
    }


def test_a_pickle_holds_the_saved_format_and_no_inner_class():
    fit = dw.load(DATA / "format-1.npz")
    fit.note, _ = "first try", fit.posterior
    content = pickle.dumps(fit)
    assert re.findall(rb"dagw_jax[\w.]*", content) == [b"dagw_jax.fitting.result"]
    for again in pickle.loads(content), copy.deepcopy(fit):
        assert again.edges == fit.edges and again.note == "first try"


STORED = [path.read_bytes() for path in sorted((DATA.parent / "release").glob("*/*.npz"))]


def load_or_refuse(content):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.npz").write_bytes(content)
        try:
            return dw.load(path)
        except ValueError as error:
            assert "Restore it from a copy" in str(error) or "Upgrade" in str(error)
            return None


@given(st.data())
def test_a_damaged_model_is_whole_or_refused(data):
    content = STORED[data.draw(st.integers(0, len(STORED) - 1))]
    if fit := load_or_refuse(data.draw(damaged(content))):
        whole = load_or_refuse(content)
        assert fit.edges == whole.edges and fit.settings == whole.settings
        np.testing.assert_array_equal(fit.covariance, whole.covariance)


@pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "ignore::SyntaxWarning", "ignore::UserWarning"
)
@given(st.data())
def test_a_model_with_changed_entries_and_good_checksums_is_usable_or_refused(data):
    content = STORED[data.draw(st.integers(0, len(STORED) - 1))]
    member = data.draw(st.sampled_from(zipfile.ZipFile(io.BytesIO(content)).namelist()))
    if fit := load_or_refuse(rezipped(content, member, lambda part: data.draw(damaged(part)))):
        # Raw rows and a scale can have any size, so a changed one may be another, singular model.
        assume(member != "scale.npy" and (member != "rows.npy" or fit.settings.get("standardize")))
        assert str(fit) and fit.cpdag.shape == fit.covariance.shape == (len(fit.names),) * 2
