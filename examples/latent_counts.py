"""A graph for counts: a Gibbs step on the graph inside NumPyro's `HMCGibbs`.

The counts are Poisson, and their log rates follow a Gaussian DAG model. Nothing is conjugate to
that. Hamiltonian Monte Carlo moves the log rates given the graph, with the coefficients and the
variances integrated out, and `GraphSampler` moves the graph given the log rates.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import HMC, MCMC, HMCGibbs, init_to_value

import dagw_jax as dw

jax.config.update("jax_enable_x64", True)
SIZE, MAX_PARENTS, LOG_DEPTH = 8, 3, 1.0
truth = dw.simulate(p=SIZE, n=200, parents=1, weights=(0.6, 1.0), signed=True, seed=0)
counts = np.random.default_rng(0).poisson(np.exp(LOG_DEPTH + truth.data))
prior = dw.Prior(edge_probability=0.2)


def as_dag(edges):
    return dw.Dag.from_adjacency(edges, order=range(SIZE), width=MAX_PARENTS)


def model():
    # The factor holds the densities of both sites. Their own laws only give shapes and a start.
    edges = numpyro.sample("edges", dist.Bernoulli(jnp.zeros((SIZE, SIZE))).mask(False))
    latent = numpyro.sample("latent", dist.Normal(jnp.zeros(counts.shape)).mask(False))
    numpyro.factor("graph", dw.log_posterior(latent, as_dag(edges), prior))
    numpyro.sample("counts", dist.Poisson(jnp.exp(LOG_DEPTH + latent)), obs=counts)


def move_graph(rng_key, gibbs_sites, hmc_sites):
    sampler = dw.GraphSampler(hmc_sites["latent"], prior, max_parents=MAX_PARENTS)
    state, _ = sampler.step(rng_key, sampler.init(as_dag(gibbs_sites["edges"])))
    return {"edges": state.dag.adjacency().astype(int)}


log_counts = np.log(counts + 0.5) - LOG_DEPTH
hmc = HMC(model, trajectory_length=1.0, init_strategy=init_to_value(values={"latent": log_counts}))
mcmc = MCMC(
    HMCGibbs(hmc, move_graph, ["edges"]), num_warmup=150, num_samples=250, progress_bar=False
)
mcmc.run(jax.random.key(0))
draws = mcmc.get_samples()
errors = np.abs(draws["edges"].mean(axis=0) - truth.adjacency).sum()
print(f"Expected number of wrong edges: {errors:.2f}, beside {truth.adjacency.sum()} true ones")
for name, estimate in {"model": draws["latent"].mean(axis=0), "log counts": log_counts}.items():
    print(f"Error of the log rates, from the {name}: {np.std(estimate - truth.data):.3f}")
