import io

import pytest

import dagw_jax as dw
from dagw_jax.tables.h5ad import Annotated, read_parts


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return dw.read_table(tmp_path / "table", **options)

    return read


@pytest.fixture
def h5ad_in_process(monkeypatch):
    """A sound file needs no process of its own, which takes a second to import anndata."""

    def read_h5ad(file):
        return Annotated(*read_parts(io.BytesIO(file) if isinstance(file, bytes) else file))

    monkeypatch.setattr("dagw_jax.tables.files.read_h5ad", read_h5ad)
