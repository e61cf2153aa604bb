import ast
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
DEFINITIONS = ast.Import | ast.ImportFrom | ast.Assign | ast.FunctionDef
TEXTS = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


@pytest.mark.parametrize("page", [page for page, text in TEXTS.items() if re.search(BLOCK, text)])
def test_all_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    plt.switch_backend("agg")
    readers_own = pd.DataFrame(dw.simulate(5, 80, parents=1).data).add_prefix("v").assign(id="a")
    readers_own.to_csv("table.csv", index=False)
    names = {}
    for language, code in re.findall(BLOCK, TEXTS[page]):
        if language == "python":
            exec(code, names)
            continue
        for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
            assert program == "dagw" and main(words) == 0
    plt.close("all")


def test_the_commands_that_the_pages_name_exist():
    text = "".join(TEXTS.values())
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert {"docs", "test"} < set(re.findall(r"`make ([\w-]+)", text)) <= set(targets)
    for name in set(re.findall(r"python -m (benchmarks\.\w+)", text)):
        assert importlib.util.find_spec(name)


def test_the_benchmarks_import():
    files = [path.relative_to(ROOT) for path in ROOT.glob("benchmarks/**/*.py")]
    assert {"orders", "paper", "studies"} <= {path.parent.name for path in files}
    for path in files:
        if path.stem != "__main__":
            importlib.import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__"))
            continue
        program = ast.parse((ROOT / path).read_text("utf-8"))  # whose other statements would run it
        program.body = [line for line in program.body if isinstance(line, DEFINITIONS)]
        exec(compile(program, path, "exec"), {})


def test_the_reference_lists_the_public_names():
    reference = (ROOT / "docs" / "api.rst").read_text("utf-8")
    assert sorted(re.findall(r":: dagw_jax\.(\w+)\n", reference)) == dw.__all__


def test_the_type_stub_lists_the_public_names():
    stub = (ROOT / "dagw_jax" / "__init__.pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == dw.__all__


def test_every_public_name_imports_without_touching_jax():
    code = (
        "import jax; from dagw_jax import *; assert not (jax.enable_x64.value or jax.live_arrays())"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
