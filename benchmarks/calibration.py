"""How often the edges of each stated probability are true, on the paper's design.

Resumes from `results/calibration.jsonl`; delete that file to start again.
"""

import warnings

import numpy as np

import dagw_jax as dw
from benchmarks.common import RESULTS, Ledger, markdown, mean_and_error, publish

FIRST_SEED = 7000  # no setting was chosen on these
REPLICATES = {50: 40, 100: 20, 500: 8, 2000: 4}
BIN_EDGES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)


def replicate(p, seed):
    truth = dw.simulate(p, seed=seed)
    chances, pairs = dw.fit(truth.data, seed=seed).edge_probabilities, np.triu_indices(p, 1)
    stated, true = chances[pairs], truth.adjacency[pairs]

    def by_bin(weights=None):
        return np.histogram(stated, BIN_EDGES, weights=weights)[0].tolist()

    return {
        "pairs": by_bin(),
        "stated": by_bin(stated),
        "true": by_bin(true.astype(int)),
        "area": dw.average_precision(chances, truth.adjacency),
    }


def cell(pairs, stated, true):
    """Pooled over data sets, with the standard error of a ratio, since edges share their data."""
    share = true.sum() / pairs.sum()
    error = np.std(true - share * pairs, ddof=1) * np.sqrt(len(pairs)) / pairs.sum()
    digits = 4 if share < 0.01 else 2
    return f"{stated.sum() / pairs.sum():.{digits}f} / {share:.{digits}f} ± {error:.{digits}f}"


def main():
    ledger, columns = Ledger(RESULTS / "calibration.jsonl"), []
    for p, count in REPLICATES.items():
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            ledger.run(lambda p=p, seed=seed: replicate(p, seed), p=p, seed=seed)
        by_bin = (ledger.values(field, p=p).T for field in ("pairs", "stated", "true"))
        columns.append([*map(cell, *by_bin), mean_and_error(ledger.values("area", p=p))])
    labels = [f"{low} to {high}" for low, high in zip(BIN_EDGES, BIN_EDGES[1:])]
    header = ["Probability", *(f"p={p}, {count} data sets" for p, count in REPLICATES.items())]
    rows = zip([*labels, "Area under the precision-recall curve"], *columns)
    publish("accuracy.md", "calibration", markdown(header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
