"""NUTS on a DAG model with Student t errors, for which the DAG-Wishart prior is not conjugate."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import dagw_jax as dw
from dagw_jax.interop.numpyro import DagWishartDistribution

jax.config.update("jax_enable_x64", True)
truth = dw.simulate(p=15, n=200, parents=2, contamination=0.05, seed=1)
dag, x = truth.dag, truth.data
prior = DagWishartDistribution(dag, scale=1.0, alpha=dag.parent_counts + 5.0)


def model():
    gaussian = prior.to_model(numpyro.sample("parameters", prior))
    tails = numpyro.sample("tails", dist.Gamma(2.0, 0.1))
    errors = dist.StudentT(tails, x @ gaussian.coefficients(), jnp.sqrt(gaussian.variances))
    numpyro.sample("x", errors, obs=x)


mcmc = numpyro.infer.MCMC(
    numpyro.infer.NUTS(model), num_warmup=300, num_samples=300, progress_bar=False
)
mcmc.run(jax.random.key(0))
draws = mcmc.get_samples()
estimates = {
    "Student t errors (NUTS)": prior.to_model(draws["parameters"]).coefficients().mean(axis=0),
    "normal errors (conjugate)": prior.law.update(x).mode().coefficients(),
}
print(f"Degrees of freedom of the errors: {draws['tails'].mean():.1f}")
for name, estimate in estimates.items():
    error = (estimate - truth.coefficients)[truth.adjacency]
    print(f"{name}: root mean squared error of the coefficients {np.sqrt(np.mean(error**2)):.3f}")
