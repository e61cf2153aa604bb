"""Tune a prior by gradient from start to finish, and plot what it learned to tuning.png."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import optax

import dagw_jax as dw

jax.config.update("jax_enable_x64", True)
truth = dw.simulate(p=200, n=100, edge_probability=0.05, seed=0)
spread = truth.data.std(axis=0, ddof=1)
x, dag = (truth.data - truth.data.mean(axis=0)) / spread, truth.dag

# The log posterior is differentiable in every setting of the prior.
start = dw.Prior(scale=np.ones(200))
slope = jax.grad(lambda prior: dw.log_posterior(x, dag, prior, "unknown"))(start)
print(f"At the paper's prior, the slope in b is {slope.b:.1f} and in c {slope.c:.1f}.")

result = dw.tune(x, dag, start, "unknown", optimizer=optax.adam(0.1), steps=300)
print(f"Converged: {result.converged}; b = {result.prior.b:.1f}, c = {result.prior.c:.2f}.")
for name, prior in ("paper's", start), ("tuned", result.prior):
    print(f"Log posterior under the {name} prior: {dw.log_posterior(x, dag, prior, 'unknown'):.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(result.trace)
left.set(xlabel="step", ylabel="objective")
right.loglog(truth.variances / spread**2, result.prior.scale, ".")
right.set(xlabel="true residual variance (not shown to the method)", ylabel="tuned scale")
figure.savefig("tuning.png", dpi=120)
