"""What must hold of every clean study, however the parts of its design are combined."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import dagw_jax as dw
from benchmarks.studies.clean import alarms, clean_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FALSE_ALARM_RATE = 0.02
COMPLETE = dict(size=4, missing=0)  # such fits are enumerated, and so have no Monte Carlo error


def seeds(quick, long):
    return [*range(quick), *(pytest.param(s, marks=pytest.mark.long) for s in range(quick, long))]


def assert_seldom(found):
    alarmed = {seed: kinds for seed, kinds in found.items() if kinds}
    assert len(alarmed) <= binom.isf(0.01, len(found), FALSE_ALARM_RATE), alarmed


def test_clean_studies_seldom_have_a_finding():
    studies = {seed: clean_study(seed) for seed in range(24)}
    assert_seldom({seed: dw.check(study.table, study.design) for seed, study in studies.items()})


@pytest.mark.parametrize(
    ("count", "changes"), [(8, COMPLETE), pytest.param(200, {}, marks=pytest.mark.long)]
)
def test_fits_of_clean_studies_seldom_have_a_finding_or_a_repair(count, changes):
    assert_seldom({seed: alarms(clean_study(seed, **changes)) for seed in range(count)})


def by_name(fit, values):
    names = sorted(fit.names)
    return pd.DataFrame(values, fit.names, fit.names).loc[names, names].to_numpy()


def rearranged(study, seed):
    return study.table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_neither_a_declared_nuisance_nor_the_arrangement_changes_an_edge(seed):
    study = clean_study(seed, **COMPLETE)
    fit = study.fit()
    for other in study.fit(study.bare), study.fit(rearranged(study, seed)):
        for name in "edge_probabilities", "direction_probabilities":
            ours, theirs = by_name(fit, getattr(fit, name)), by_name(other, getattr(other, name))
            np.testing.assert_allclose(theirs, ours, atol=1e-5)


@pytest.mark.parametrize("seed", seeds(0, 60))
def test_with_missing_cells_they_change_none_beyond_monte_carlo_error(seed):
    study = clean_study(seed, size=4, missing=0.1)
    options = dict(prior=dw.Prior(c=2, edge_probability=0.2))  # tuning follows the first draws
    fit = study.fit(**options)
    for other in study.fit(study.bare, **options), study.fit(rearranged(study, seed), **options):
        difference = by_name(other, other.edge_probabilities) - by_name(fit, fit.edge_probabilities)
        errors = np.hypot(by_name(fit, fit.edge_errors), by_name(other, other.edge_errors))
        # An edge that one fit drew always or never has no error of its own.
        assert np.all(abs(difference) <= 5 * np.maximum(errors, 0.01))
