"""The estimation tables: losses with the true graph given, against those of the MLE."""

import matplotlib.pyplot as plt
import numpy as np

import dagw_jax as dw
from benchmarks.common import markdown, standardised
from benchmarks.paper import printed

REPLICATES, SIZES, CURVE = 3, (30, 50, 100), (30, 50, 100, 200)
ESTIMATORS = {
    "precision": ["completed", "inverse of mean", "mode"],
    "covariance": ["mean", "inverse of completed", "mode"],
}


def replicate(p, n, density, contamination, seed):
    """Losses by prior, as [precision or covariance][estimator][Stein or squared]."""
    truth = dw.simulate(p, n, edge_probability=density, contamination=contamination, seed=seed)
    x, width = standardised(truth.data), max(truth.parents.shape[1], 24 if density > 0.01 else 16)
    dag = dw.Dag.from_adjacency(truth.adjacency, width=width)
    sigma = dw.GaussianDag.from_coefficients(dag, truth.coefficients, truth.variances).covariance()
    deviations = np.sqrt(np.diagonal(sigma))
    true = dw.GaussianDag.from_covariance(dag, sigma / np.outer(deviations, deviations))
    omega, sigma = true.precision(), true.covariance()

    def losses(precisions, covariances):
        return [
            [
                [float(dw.stein_loss(e, target)), float(dw.edge_squared_loss(dag, e, target))]
                for e in estimates
            ]
            for estimates, target in ((precisions, omega), (covariances, sigma))
        ]

    mle = dw.GaussianDag.maximum_likelihood(dag, x)
    result = {"mle": losses([mle.precision()], [mle.covariance()])}
    settings = printed.PRECISION if density == 0.01 and not contamination else ["3,3"]
    priors = {key: dw.Prior(float(key.split(",")[1]), float(key.split(",")[0])) for key in settings}
    for key, prior in (priors | {"tuned": dw.tune(x, dag, steps=60).prior}).items():
        law = prior.law(dag).update(x)
        completed, mode = law.completed_precision_model(), law.mode()
        result[key] = losses(
            [completed.precision(), law.stein_precision(), mode.precision()],
            [law.mean_covariance(), completed.covariance(), mode.covariance()],
        )
    return result


def run(ledger, quick):
    designs = [(0.01, 0), (0.01, 0.01), (0.005, 0), (0.015, 0), (0.02, 0)]
    for density, contamination in designs[:2] if quick else designs:
        for n in (30,) if quick else CURVE if density == 0.015 else SIZES:
            for seed in range(2 if quick else REPLICATES):
                key = dict(
                    p=50 if quick else 500,
                    n=n,
                    density=density,
                    contamination=contamination,
                    seed=seed,
                )
                ledger.run(lambda key=key: replicate(**key), **key)


def _cell(ledger, prior, target, estimator, paper, **design):
    """Percent less loss than the MLE, as a ratio of means with its delta-method standard error."""
    if not ledger.select(**design):
        return ""
    side = list(ESTIMATORS).index(target)
    ours, mle = (
        ledger.values(prior, **design)[:, side, estimator],
        ledger.values("mle", **design)[:, side, 0],
    )
    ratio = ours.mean(0) / mle.mean(0)
    error = (ours - ratio * mle).std(0, ddof=1) / mle.mean(0) / np.sqrt(len(ours))
    notes = [f" ({value:.0f})" for value in paper] or ["", ""]
    return " / ".join(
        f"{100 * (1 - r):.0f} ± {100 * e:.0f}{note}" for r, e, note in zip(ratio, error, notes)
    )


def _table(ledger, blocks):
    rows = []
    for label, prior, target, paper, design in blocks:
        for index, estimator in enumerate(ESTIMATORS[target]):
            values = paper[index] if prior != "tuned" else []
            cells = [
                _cell(ledger, prior, target, index, values[2 * i : 2 * i + 2], n=n, **design)
                for i, n in enumerate(SIZES)
            ]
            rows.append([label, prior, estimator, *cells])
    return markdown(["Case", "Prior (c,u)", "Estimator", *(f"n={n}" for n in SIZES)], rows)


def tables(ledger):
    plain, both = dict(density=0.01, contamination=0), ("3,3", "tuned")
    blocks = {
        target: [(target, prior, target, paper.get(prior), plain) for prior in [*paper, "tuned"]]
        for target, paper in (("precision", printed.PRECISION), ("covariance", printed.COVARIANCE))
    }
    blocks["density"] = [
        (density, prior, "precision", paper, plain | dict(density=float(density)))
        for density, paper in sorted(printed.DENSITY.items())
        for prior in both
    ]
    blocks["contamination"] = [
        (target, prior, target, paper, plain | dict(contamination=0.01))
        for target, paper in printed.CONTAMINATION.items()
        for prior in both
    ]
    return {name: _table(ledger, block) for name, block in blocks.items()}


def figure(ledger):
    picture, axes = plt.subplots(figsize=(5.5, 3.3), layout="constrained")
    sizes = [n for n in CURVE if ledger.select(density=0.015, n=n)]
    for key, label in (
        ("mle", "MLE"),
        ("3,3", "completed, (c, u) = (3, 3)"),
        ("tuned", "completed, tuned"),
    ):
        losses = [ledger.values(key, density=0.015, n=n)[:, 0, 0, 1] for n in sizes]
        errors = [values.std(ddof=1) / len(values) ** 0.5 for values in losses]
        axes.errorbar(sizes, list(map(np.mean, losses)), errors, marker="o", label=label)
    axes.set(
        xlabel="n", ylabel="squared loss of the precision", yscale="log" if sizes else "linear"
    )
    axes.legend(frameon=False)
    return picture
