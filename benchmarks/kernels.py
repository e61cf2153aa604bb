"""The toggle kernel and the distribution's operations against plain NumPy, at p=2000. All warm."""

from unittest import mock

import jax
import numpy as np
from scipy.special import gammaln

import dagw_jax as dw
from benchmarks.common import (
    alternating_seconds,
    environment,
    markdown,
    peak_gigabytes,
    publish,
    search_target,
    standardised,
)
from dagw_jax.sampling.walk import Schedule


def numpy_toggles(matrix, n, toggles):
    """The paper's score with one Cholesky factorisation for each toggled family."""
    for family in toggles:
        logs = 2 * np.log(np.diagonal(np.linalg.cholesky(matrix[np.ix_(family, family)])))
        yield gammaln(0.5 + n / 2) - logs[:-1].sum() / 2 - (0.5 + n / 2) * logs[-1]


def numpy_covariance(matrix, parents, alpha=None):
    """The mean covariance for the scale `matrix`, or without `alpha` the completion of `matrix`."""
    out = np.zeros_like(matrix)
    for i, s in enumerate(parents):
        block = out[np.ix_(s, s)]
        inverse = np.linalg.inv(block if alpha is None else matrix[np.ix_(s, s)])
        beta = inverse @ matrix[s, i]
        out[i, :i] = out[:i, i] = beta @ out[s, :i]
        out[i, i] = matrix[i, i]
        if alpha is not None:
            variance = (matrix[i, i] - beta @ matrix[s, i]) / (alpha[i] - len(s) - 4)
            out[i, i] = variance * (1 + np.sum(block * inverse)) + beta @ block @ beta
    return out


def numpy_mean_precision(scale, parents, alpha):
    out = np.zeros_like(scale)
    for i, s in enumerate(parents):
        family, inner = np.ix_([*s, i], [*s, i]), np.ix_(s, s)
        out[family] += (alpha[i] - len(s) - 2) * np.linalg.inv(scale[family])
        out[inner] -= (alpha[i] - len(s) - 3) * np.linalg.inv(scale[inner])
    return out


def numpy_complete_precision(matrix, parents):
    out = np.zeros_like(matrix)
    for i in reversed(range(len(matrix))):
        family = [*parents[i], i]
        column = matrix[family, i] - out[family, i]
        out[np.ix_(family, family)] += np.outer(column, column) / column[-1]
    return out


def numpy_draws(scale, parents, alpha, count):
    rng, width = np.random.default_rng(0), max(map(len, parents))
    weights, variances = np.zeros((count, len(scale), width)), np.zeros((count, len(scale)))
    for i, s in enumerate(parents):
        inverse = np.linalg.inv(scale[np.ix_(s, s)])
        beta = inverse @ scale[s, i]
        variances[:, i] = (scale[i, i] - beta @ scale[s, i]) / rng.chisquare(
            alpha[i] - len(s) - 2, count
        )
        noise = rng.standard_normal((count, len(s))) @ np.linalg.cholesky(inverse).T
        weights[:, i, : len(s)] = beta + np.sqrt(variances[:, i, None]) * noise
    return weights, variances


def float32_errors(x, parents):
    """Scores tracked in float32 against float64 ones, by the error that the run-time check expects."""
    nodes = np.arange(2000)
    target = search_target(x, dw.Prior(1e-5, 1.0, 6.0, 0.01), "float32")
    with mock.patch("dagw_jax.search.target.TOLERABLE_ERROR", np.inf):  # or the walk would refuse
        end = target.walk(nodes, parents, np.random.default_rng(0), Schedule(64)).end
    errors, expected = abs(end.score - target.scores(nodes, end.parents)), end.score_error
    rows = []
    for low, high in (0, 0.005), (0.005, 0.05), (0.05, 0.5), (0.5, np.inf):
        part = (low <= expected) & (expected < high)
        rows.append(
            [
                f"{low} to {high}",
                part.sum(),
                f"{np.median(nodes[part]):.0f}",
                f"{errors[part].max():.2g}",
            ]
        )
    return markdown(["Expected error, nats", "Nodes", "Their median place", "Largest error"], rows)


def main():
    jax.config.update("jax_enable_x64", True)
    truth, rng = dw.simulate(2000), np.random.default_rng(0)
    x, dag = standardised(truth.data), truth.dag
    parents = [row[row < 2000] for row in truth.parents]
    law = dw.Prior().law(dag).update(x)
    scale, alpha = np.asarray(law.scale), np.asarray(law.alpha)

    pairs = np.transpose(np.triu_indices(2000, 1))
    toggles = [[*np.setxor1d(parents[i], [j]), i] for j, i in rng.choice(pairs, 20_000)]
    fast, slow = [len(pairs), len(toggles)] / alternating_seconds(
        lambda: dw.toggle_scores(x, dag, dw.Prior()).block_until_ready(),
        lambda: list(numpy_toggles(scale, 100, toggles)),
    )
    rows = [
        ["`toggle_scores`, toggles a second", f"{fast:,.0f}", f"{slow:,.0f}", f"{fast / slow:.0f}"]
    ]

    sigma, omega = law.mode().covariance(), law.mode().precision()
    cases = {
        "mean_covariance": (law.mean_covariance, lambda: numpy_covariance(scale, parents, alpha)),
        "mean_precision": (law.mean_precision, lambda: numpy_mean_precision(scale, parents, alpha)),
        "complete_covariance": (
            lambda: dw.complete_covariance(dag, sigma),
            lambda: numpy_covariance(np.asarray(sigma), parents),
        ),
        "complete_precision": (
            lambda: dw.complete_precision(dag, omega),
            lambda: numpy_complete_precision(np.asarray(omega), parents),
        ),
        "sample(key, 100)": (
            lambda: law.sample(jax.random.key(0), 100),
            lambda: numpy_draws(scale, parents, alpha, 100),
        ),
    }
    for name, (ours, theirs) in cases.items():
        if not name.startswith("sample"):
            np.testing.assert_allclose(ours(), theirs(), atol=1e-7)
        fast, slow = alternating_seconds(lambda f=ours: jax.block_until_ready(f()), theirs)
        rows.append(
            [f"`{name}`, ms", f"{fast * 1e3:.0f}", f"{slow * 1e3:.0f}", f"{slow / fast:.1f}"]
        )
    table = markdown(["Operation", "dagw_jax", "NumPy", "Times faster"], rows)
    note = f"Peak memory of the whole run: {peak_gigabytes():.1f} GB. {environment()}."
    publish("speed.md", "kernels", f"{table}\n\n{note}")
    publish("speed.md", "float32", float32_errors(x, truth.parents))


if __name__ == "__main__":
    main()
