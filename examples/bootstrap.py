"""How stable is each edge? One hundred bootstrap fits in one `vmap`."""

import jax
import jax.numpy as jnp

import dagw_jax as dw

jax.config.update("jax_enable_x64", True)
truth = dw.simulate(p=15, n=100, parents=1, weights=(0.3, 0.9), seed=0)
data = jnp.asarray(truth.data)
prior = dw.Prior(edge_probability=0.1)
WARM_UP, DRAWS = 5, 40


def refit(key):
    """The edge probabilities for one resampled table, and how often `max_parents` was reached."""
    resample_key, chain_key = jax.random.split(key)
    x = jax.random.choice(resample_key, data, (len(data),))
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    sampler = dw.GraphSampler(x, prior, mean="unknown", max_parents=6)

    def advance(state, key):
        state, info = sampler.step(key, state)
        return state, (state.dag.adjacency(), info.capped)

    keys = jax.random.split(chain_key, WARM_UP + DRAWS)
    _, (graphs, capped) = jax.lax.scan(advance, sampler.init(), keys)
    return graphs[WARM_UP:].mean(axis=0), capped[WARM_UP:].mean()


probabilities, capped = jax.jit(jax.vmap(refit))(jax.random.split(jax.random.key(0), 100))
stability = jnp.mean(probabilities > 0.5, axis=0)
absent = jnp.triu(~truth.adjacency, 1)
print(f"A true edge is selected in {stability[truth.adjacency].mean():.2f} of the fits.")
print(f"An absent edge is selected in {stability[absent].mean():.2f} of them.")
print(f"A variable was at max_parents in {capped.mean():.4f} of the draws.")
