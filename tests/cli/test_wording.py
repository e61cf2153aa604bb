"""A terminal gets each remedy as a flag, and not also as Python."""

import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main
from dagw_jax.cli.wording import flags_only


@pytest.mark.parametrize(
    "message, expected",
    [
        ("Set adjust=dw.Adjust(transform='rank') (--transform rank).", "Set --transform rank."),
        ("Use read_table(missing=-999) (--missing=-999), or not.", "Use --missing=-999, or not."),
        ("Set effort=2.5 (--effort 2.5).", "Set --effort 2.5."),
        ("Set a higher max_parents (--max-parents).", "Set a higher --max-parents."),
        ("Drop 'dose=1 (mg)' (--drop).", "Drop 'dose=1 (mg)' (--drop)."),
        (
            "A row's 'x=1 (--auto)' needs lags=2 (--lags 2).",
            "A row's 'x=1 (--auto)' needs --lags 2.",
        ),
        ("Set design=dw.Design(time='t (s)') (--time 't (s)').", "Set --time 't (s)'."),
    ],
)
def test_only_an_argument_before_its_flag_goes(message, expected):
    assert flags_only(message) == expected


def test_findings_and_errors_name_flags(tmp_path, capsys):
    skewed, path = np.exp(dw.simulate(4, 200).data), tmp_path / "t.npy"
    skewed[0, 0] = np.nan
    assert "dw.Adjust" in dw.check(skewed)[0].message
    np.save(path, skewed)
    assert main(["check", str(path)]) == 0
    assert main(["fit", str(path), "--out", str(tmp_path)]) == 1
    printed, error = capsys.readouterr()
    assert "Set --transform power" in printed and "--impute" in error
    assert "dw." not in printed + error


def test_a_name_that_looks_like_a_remedy_is_printed_whole(tmp_path, capsys):
    name, path = "x=1 (--auto)", tmp_path / "t.csv"
    np.savetxt(path, dw.simulate(2, 30).data, delimiter=",", header=f"{name},b", comments="")
    command = ["fit", str(path), "--out", str(tmp_path), "--method", "exact", "--prior", "paper"]
    assert main([*command, "--order", "b,c"]) == 1 and main(command) == 0
    printed, error = capsys.readouterr()
    assert f"{name}, b" in printed and f"The columns are {name!r}" in error
