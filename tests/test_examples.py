"""The examples run as they stand, and show what they say."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.slow


@pytest.fixture
def printed(capsys):
    def run(name):
        runpy.run_path(str(EXAMPLES / name))  # JAX reads sys.argv as text
        return map(float, re.findall(r"-?\d+\.\d+", capsys.readouterr().out))

    return run


def test_forecasts_beat_the_mean_with_honest_bands(printed):
    error, baseline, coverage = printed("forecasting.py")
    assert error < baseline and 0.88 < coverage < 0.99


@pytest.mark.optimised
def test_true_edges_are_stable_under_the_bootstrap(printed):
    true, absent, capped = printed("bootstrap.py")
    assert 0.7 < true < 1 and 0 < absent < 0.1 and capped < 0.02


@pytest.mark.optimised
def test_the_graph_and_the_log_rates_are_recovered_from_counts(printed):
    wrong_edges, error, error_of_logs = printed("latent_counts.py")
    assert wrong_edges < 3.5 and error < 0.95 * error_of_logs  # the empty graph has 7 wrong


@pytest.mark.optimised
def test_a_learned_prior_beats_the_best_constant_on_new_studies(printed):
    constant_evidence, constant_errors, evidence, errors = printed("learned_prior.py")
    assert evidence > constant_evidence + 2 and errors < 0.85 * constant_errors
