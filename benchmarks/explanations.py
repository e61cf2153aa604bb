"""Tables in which a column has two distant explanations: the default fit against enumeration.

Resumes from `results/explanations.jsonl`; delete that file to start again.
"""

import itertools
import warnings

import numpy as np

import dagw_jax as dw
from benchmarks.common import RESULTS, Ledger, markdown, publish
from benchmarks.designs import two_breakdowns

FIRST_SEED = 5000  # no setting was chosen on these
PARTS = (3, 4, 5, 6, 8)
NOISES = (0.02, 0.1)
ROWS = (150, 500)
COLUMNS = (0, 40, 300)  # in all; 0 adds none
CLOSE = 0.1
NOISE_ENUMERATED = 2


def exact_probabilities(fit, x, columns):
    """Among `columns`, under the fit's prior.

    The other columns are noise, and too many to enumerate. One can still favour an explanation by
    chance, so the likeliest few take part.
    """
    noise = np.setdiff1d(np.arange(x.shape[1]), columns)
    likeliest = np.argsort(-fit.edge_probabilities[noise, columns[-1]])[:NOISE_ENUMERATED]
    kept = np.union1d(columns, noise[likeliest])
    prior = fit.prior
    own = dw.Prior(prior.scale[kept], prior.c, prior.b, prior.edge_probability)
    places = np.searchsorted(kept, columns)
    return dw.fit(x[:, kept], method="exact", prior=own).edge_probabilities[np.ix_(places, places)]


def replicate(parts, noise, rows, size, seed):
    x, columns = two_breakdowns(parts, noise, rows, size, seed)
    fit = dw.fit(x, seed=seed)
    exact = exact_probabilities(fit, x, columns)
    errors = abs(fit.edge_probabilities[np.ix_(columns, columns)] - exact).max(axis=0)
    off = {fit.names[column] for column in columns[errors > CLOSE]}
    return {
        "error": errors.max(),
        "unwarned": len(off - set(fit.diagnostics.unmixed)),
        # The lesser explanation's share of the total's posterior.
        "rival": min(exact[:parts, -1].min(), exact[parts:-1, -1].min()),
    }


def main():
    ledger = Ledger(RESULTS / "explanations.jsonl")
    cases = itertools.product(COLUMNS, ROWS, PARTS, NOISES)
    for seed, (size, rows, parts, noise) in enumerate(cases, FIRST_SEED):
        case = dict(parts=parts, noise=noise, rows=rows, size=size, seed=seed)
        ledger.run(lambda case=case: replicate(**case), **case)
    lines = []
    for size in COLUMNS:
        error, unwarned, rival = (
            ledger.values(field, size=size) for field in ("error", "unwarned", "rival")
        )
        counts = len(error), np.sum(rival > CLOSE), np.sum(error <= CLOSE), np.sum(unwarned > 0)
        lines.append([size or "7 to 17", *counts, f"{error.max():.2f}"])
    header = ["Columns", "Tables", "Both explanations above 0.1", "All within 0.1"]
    header += ["Off without a warning", "Largest error"]
    publish("accuracy.md", "explanations", markdown(header, lines))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
