import re
import subprocess
import sys
from pathlib import Path

import pytest

import dagw_jax as dw

ROOT = Path(__file__).parents[1]


PAGES = ["fitting", "real-tables", "studies", "distribution", "jax"]


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_the_type_stub_lists_the_public_names():
    stub = (ROOT / "dagw_jax" / "__init__.pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == dw.__all__


def test_every_public_name_imports_without_touching_jax():
    code = (
        "import jax; from dagw_jax import *; assert not (jax.enable_x64.value or jax.live_arrays())"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
