"""Learn which pairs tend to be linked: an Equinox module as the prior, trained on the evidence.

Variables have a place and an annotation. Near ones, and those that share an annotation, are more
often linked. The module is told neither that rule nor any graph: it sees only tables.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import dagw_jax as dw

jax.config.update("jax_enable_x64", True)
SIZE, ROWS, MAX_PARENTS = 16, 25, 3
rng = np.random.default_rng(0)


def study():
    """The features of every pair, a graph that depends on them, and a table from that graph."""
    place, annotation = rng.random(SIZE), rng.integers(0, 4, SIZE)
    distance = np.abs(place[:, None] - place)
    shared = annotation[:, None] == annotation
    graph = np.triu(rng.logistic(size=(SIZE, SIZE)) < -1.5 - 8 * distance + 2.5 * shared, 1)
    weights = graph * rng.uniform(0.4, 0.8, graph.shape) * rng.choice([-1, 1], graph.shape)
    x = rng.standard_normal((ROWS, SIZE)) @ np.linalg.inv(np.eye(SIZE) - weights)
    return np.stack([distance, shared], axis=-1), x, graph


def studies(count):
    return [jnp.stack(part) for part in zip(*(study() for _ in range(count)))]


class PairPrior(eqx.Module):
    network: eqx.nn.MLP

    def __call__(self, features):
        """The prior log odds of every edge."""
        return jax.vmap(jax.vmap(self.network))(features)


class ConstantPrior(eqx.Module):
    log_odds: jax.Array

    def __call__(self, features):
        return jnp.full((SIZE, SIZE), self.log_odds)


@jax.jit
def total_evidence(log_odds, tables):
    def of_study(log_odds, x):
        prior = dw.Prior(4.0, b=6.0, edge_probability=jax.nn.sigmoid(log_odds))
        return dw.log_evidence(x, prior, max_parents=MAX_PARENTS)

    return jax.vmap(of_study)(log_odds, tables).sum()


def train(module, features, tables, steps=100):
    optimizer = optax.adam(0.05)

    @eqx.filter_jit
    def step(module, state):
        slope = eqx.filter_grad(lambda m: -total_evidence(jax.vmap(m)(features), tables))(module)
        change, state = optimizer.update(slope, state)
        return eqx.apply_updates(module, change), state

    state = optimizer.init(eqx.filter(module, eqx.is_array))
    for _ in range(steps):
        module, state = step(module, state)
    return module


features, tables, _ = studies(20)
new_features, new_tables, new_graphs = studies(20)
network = eqx.nn.MLP(2, "scalar", 8, 1, jnp.tanh, key=jax.random.key(0))
for module in ConstantPrior(jnp.array(0.0)), PairPrior(network):
    log_odds = jax.vmap(train(module, features, tables))(new_features)
    evidence, slope = jax.value_and_grad(total_evidence)(log_odds, new_tables)
    # The gradient is each edge's posterior probability minus its prior one.
    posterior = jnp.triu(slope + jax.nn.sigmoid(log_odds), 1)
    errors = jnp.abs(posterior - new_graphs).sum()
    print(
        f"{type(module).__name__}, on a new study: log evidence {evidence / len(new_tables):.2f}, "
        f"expected wrong edges {errors / len(new_tables):.2f}"
    )
