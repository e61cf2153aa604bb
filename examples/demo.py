"""Simulate a few hundred variables, fit them, and show how well the true graph was found."""

import time

import dagw_jax as dw

truth = dw.simulate(p=300, n=100, seed=0)
started = time.perf_counter()
fit = dw.fit(truth.data)
print(fit)
score = dw.compare_graphs(fit.adjacency, truth.adjacency)
print(
    f"\nFound {score.true_positives} of the {truth.adjacency.sum()} true edges and "
    f"{score.false_positives} false ones in {time.perf_counter() - started:.1f} s: "
    f"Matthews correlation {score.mcc:.2f}."
)
