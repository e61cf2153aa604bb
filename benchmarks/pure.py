"""The warm time and the working memory of `GraphSampler` and `log_evidence`."""

import math

import jax
import jax.numpy as jnp

import dagw_jax as dw
from benchmarks.common import environment, markdown, publish, standardised, warm_seconds


def table(size):
    return standardised(dw.simulate(size, parents=2).data)


def measured(function, *arguments):
    compiled = jax.jit(function).lower(*arguments).compile()
    seconds = warm_seconds(lambda: jax.block_until_ready(compiled(*arguments)), 3)
    return [f"{seconds:.3g}", f"{compiled.memory_analysis().temp_size_in_bytes / 1e6:.1f}"]


def sampler_row(size, chains, steps):
    def chain(x, key):
        sampler = dw.GraphSampler(x, dw.Prior(edge_probability=2 / size))
        keys = jax.random.split(key, steps)
        return jax.lax.scan(lambda state, key: sampler.step(key, state), sampler.init(), keys)[0]

    keys = jax.random.split(jax.random.key(0), chains)
    name = f"{steps} steps of the sampler at p={size}, {chains} chain{'s' * (chains > 1)}"
    return [name, *measured(jax.vmap(chain, (None, 0)), table(size), keys)]


def evidence_row(size):
    def evidence(log_odds, x):
        return dw.log_evidence(x, dw.Prior(edge_probability=jax.nn.sigmoid(log_odds)))

    sets = sum(math.comb(size, count + 1) for count in range(4))
    name = f"The evidence and its gradient at p={size}, three parents: {sets:,} parent sets"
    arguments = jnp.full((size, size), -3.0), table(size)
    return [name, *measured(jax.value_and_grad(evidence), *arguments)]


def main():
    jax.config.update("jax_enable_x64", True)
    rows = [sampler_row(*case) for case in [(20, 1, 100), (20, 100, 100), (2000, 1, 10)]]
    rows += [evidence_row(size) for size in (30, 60, 120)]
    text = markdown(["Case", "Seconds", "MB"], rows)
    publish("speed.md", "pure", f"{text}\n\n{environment()}.")


if __name__ == "__main__":
    main()
