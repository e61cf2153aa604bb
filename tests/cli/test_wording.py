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
