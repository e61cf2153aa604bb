import types

import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.runtime.progress import Bar, Meter


class RecordingBar(Bar):
    def __init__(self):
        super().__init__(types.SimpleNamespace(set_description_str=self.note))
        self.fractions, self.starts = [0.0], {}

    def note(self, stage):
        self.starts.setdefault(stage, self.fractions[-1])

    def move_to(self, fraction):
        self.fractions.append(fraction)


def test_parts_share_what_is_left_also_when_the_plan_changes():
    meter = Meter()
    meter.plan(4)
    with meter.part(1):
        meter("first", 1, 2)
        meter.within_chunk(0.5)
        assert meter.fraction == 0.25 * 0.75
    meter.plan(30)
    with meter.part(10):
        meter("second", 0, 1)
        assert meter.fraction == 0.25
    assert meter.fraction == 0.5


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_one_bar_runs_through_all_stages_of_a_fit_and_never_falls():
    bar = RecordingBar()
    dw.fit(dw.simulate(40, 30, parents=2).data, effort=0.1, progress=bar)
    assert list(bar.starts)[:4] == ["preparing", "exploring", "tuning", "sampling"]
    assert 0 < bar.starts["tuning"] < bar.starts["sampling"] < 0.8
    assert np.all(np.diff(bar.fractions) >= 0) and bar.fractions[-1] == pytest.approx(1)
    assert np.diff(bar.fractions)[:-3].max() < 0.35


def test_true_shows_the_bar_with_the_time_left(capsys):
    dw.fit(dw.simulate(4).data, progress=True)
    assert "tuning" in (shown := capsys.readouterr().err) and " left" in shown
