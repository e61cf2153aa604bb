import json

import numpy as np
import pytest

import dagw_jax as dw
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
    np.testing.assert_equal(again._outcome.arrays, fit._outcome.arrays)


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
