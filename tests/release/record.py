"""Record what a release saves, returns and offers: `python -m tests.release.record NAME`.

Run it with that release installed. It writes the folder NAME beside this file, which the tests
then hold every later version to. A folder that exists is never written again. With the names of
some of `tests.release.models` after NAME, it records only those, as for a new saved format.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import jax
import numpy as np

import dagw_jax as dw
from dagw_jax.interop.numpyro import DagWishartDistribution
from dagw_jax.interop.sklearn import DagWishartCovariance
from tests.release import surface
from tests.release.answers import plain, quartiles, questions
from tests.release.models import models

PICKLED_MODELS = "average", "auto-series-wild"


def write_json(path, content):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def answered(name, asked):
    """What this release refuses, a later one is free to answer."""
    found = {}
    for question, ask in asked.items():
        try:
            found[question] = plain(ask())
        except ValueError as error:
            print(f"{name} has no {question!r}: {error}")
    return found


def write_answers(folder, name, fit):
    drawn = {"quartiles": answered(name, quartiles(fit))}
    write_json(folder / f"{name}.json", answered(name, questions(fit)) | drawn)


def record_models(folder, names):
    fitters = models()
    for name in names or fitters:
        fit = fitters[name]()
        fit.save(folder / f"{name}.npz")
        write_answers(folder, name, fit)
        if name in PICKLED_MODELS:  # by now the fit has computed everything that it caches
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(fit))


def record_estimator(folder):
    estimator = DagWishartCovariance(
        method="exact",
        prior=dw.Prior(b=4),
        edge_priors=[(0, 3, 0.9)],
        adjust=dw.Adjust({1: "power"}),
    )
    estimator.fit(dw.simulate(4, 30, parents=1).data)
    (folder / "estimator.pickle").write_bytes(pickle.dumps(estimator))
    write_answers(folder, "estimator", estimator.fit_)


def record_distribution(folder):
    """NumPyro's fitted objects hold the distributions of their model, so users pickle it too."""
    folder.mkdir()
    with jax.enable_x64(True):
        dag = dw.Dag.from_edges([(2, 0), (1, 0)], 3)
        law = DagWishartDistribution(dag, np.array([0.5, 4.0]), 9.0, scale_axes=0)
        value = law.sample(jax.random.key(0))
        (folder / "distribution.pickle").write_bytes(pickle.dumps(law))
        answers = {"value": value, "log_prob": law.log_prob(value), "model": law.to_model(value)}
    write_json(folder / "distribution.json", plain(answers))


def record_values(folder):
    """The records and the settings, each in a pickle of its own."""
    folder.mkdir()
    with jax.enable_x64(True):
        values = {type(value).__name__: value for value in surface.values()}
    for name, value in values.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    write_json(folder / "fields.json", plain(values))


def record(folder, names):
    folder.mkdir()
    record_models(folder, names)
    if not names:
        record_estimator(folder)
        record_distribution(folder / "numpyro")
        record_values(folder / "values")
        (folder / "surface.json").write_text(json.dumps(surface.describe()) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(__file__).parent / sys.argv[1], sys.argv[2:])
