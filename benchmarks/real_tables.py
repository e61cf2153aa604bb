"""Repairs on public tables: filling masked cells, and held-out likelihood.

`python -m benchmarks.real_tables [filling] [held-out]` resumes from `results/real_tables.jsonl`;
delete that file to start again.
"""

import functools
import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import dagw_jax as dw
from benchmarks import accuracy
from benchmarks.common import DATA, RESULTS, Ledger, markdown, mean_and_error, publish

LEDGER = Ledger(RESULTS / "real_tables.jsonl")
SEEDS = range(1000, 1002)
MASKED_SHARE = 0.15
GENES = 300  # of riboflavin's, since IterativeImputer's time grows with their square
TABLES = accuracy.TABLES | {
    "mice": (
        "mice_protein.csv",
        ["MouseID", "Genotype", "Treatment", "Behavior", "class", "pS6_N"],
    ),
    "Sachs": ("sachs.csv", []),
    "light tunnel": ("light_tunnel.csv", ["experiment", "target"]),
    "DREAM4": ("dream4_100_series.csv", ["network", "series", "time"]),
}
FILLERS = {
    "`missing=True`": lambda x: dw.fit(x, adjust=dw.Adjust(missing=True)).predict(x),
    "auto": lambda x: dw.fit(x, adjust="auto").predict(x),
    "`IterativeImputer`": lambda x: IterativeImputer(random_state=0).fit_transform(x),
    "`KNNImputer`": lambda x: KNNImputer().fit_transform(x),
}


def table(name, seed):
    """Each seed has its own genes of riboflavin, and its own network of DREAM4."""
    file, others = TABLES[name]
    frame, part = pd.read_csv(DATA / file), SEEDS.index(seed)
    if name == "DREAM4":
        frame = frame[frame.network == frame.network.unique()[part]]
    x = frame.drop(columns=others).to_numpy(float)
    return x[:, GENES * part : GENES * (part + 1)] if name == "riboflavin" else x


def filling_error(name, seed, fill):
    x = table(name, seed)
    x = (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)
    is_masked = (np.random.default_rng(seed).random(x.shape) < MASKED_SHARE) & ~np.isnan(x)
    filled = fill(np.where(is_masked, np.nan, x))
    return {"error": np.sqrt(np.mean((filled - x)[is_masked] ** 2))}


def filling():
    rows = []
    for name in TABLES:
        for seed in SEEDS:
            for method, fill in FILLERS.items():
                run = functools.partial(filling_error, name, seed, fill)
                LEDGER.run(run, filled=name, seed=seed, method=method)
        errors = (LEDGER.values("error", filled=name, method=method) for method in FILLERS)
        rows.append([name, *(f"{of_method.mean():.3f}" for of_method in errors)])
    publish("real-tables.md", "filling", markdown(["Table", *FILLERS], rows))


def held_out_scores(name, seed):
    x = table(name, seed)
    x = x[:, np.isnan(x).mean(axis=0) < 0.01]  # the default fit takes no missing cell
    x = x[~np.isnan(x).any(axis=1)]
    is_test = np.random.default_rng(seed).permutation(len(x)) < len(x) // 5
    plain, auto = (dw.fit(x[~is_test], adjust=adjust) for adjust in (None, "auto"))
    done = auto.adjustments
    return {
        "plain": plain.log_likelihood(x[is_test]).mean() / x.shape[1],
        "auto": auto.log_likelihood(x[is_test]).mean() / x.shape[1],
        "repairs": [len(done.transforms), len(done.wild_rows), len(done.wild_cells), done.factors],
    }


def held_out():
    rows = []
    for name in TABLES:
        for seed in SEEDS:
            LEDGER.run(functools.partial(held_out_scores, name, seed), scored=name, seed=seed)
        plain, auto, repairs = (
            LEDGER.values(field, scored=name) for field in ("plain", "auto", "repairs")
        )
        scores = f"{plain.mean():.3f}", f"{auto.mean():.3f}", mean_and_error(auto - plain)
        rows.append([name, *scores, *(f"{count:g}" for count in np.median(repairs, axis=0))])
    header = [
        "Table",
        "Default",
        "auto",
        "Gain",
        "Transforms",
        "Wild rows",
        "Wild cells",
        "Factors",
    ]
    publish("real-tables.md", "held-out", markdown(header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"filling": filling, "held-out": held_out}
    for part in sys.argv[1:] or parts:
        parts[part]()
