import pytest

import dagw_jax as dw


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return dw.read_table(tmp_path / "table", **options)

    return read
