import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, logit

import dagw_jax as dw
from dagw_jax.sampling import gibbs
from tests import oracles

SIZE, CHAINS, STEPS = 7, 600, 12
RNG = np.random.default_rng(5)
TABLES = np.stack([oracles.correlated_data(RNG, 25, SIZE) for _ in range(3)])
CHANCES = oracles.random_chances(RNG, SIZE)
ORDER = RNG.permutation(SIZE)
KEY = jax.random.key(0)


def last_draw(sampler, key, steps=STEPS):
    def advance(state, key):
        return sampler.step(key, state)

    return jax.lax.scan(advance, sampler.init(), jax.random.split(key, steps))


@functools.partial(jax.jit, static_argnames=("mean", "max_parents"))
def independent_draws(tables, prior, order=None, mean="zero", max_parents=8):
    """The ends of many chains for each table, with every step's info."""

    def of_table(x, key):
        sampler = dw.GraphSampler(x, prior, mean, max_parents, order=order)
        return jax.vmap(lambda key: last_draw(sampler, key))(jax.random.split(key, CHAINS))

    return jax.vmap(of_table)(tables, jax.random.split(KEY, len(tables)))


@pytest.mark.parametrize(
    "dtype", ["float64", pytest.param("float32", marks=pytest.mark.default_flags)]
)
@pytest.mark.slow
@pytest.mark.optimised
def test_frequencies_match_enumeration_for_several_tables(dtype):
    prior = dw.Prior(0.5, 1.5, 4.0, 0.3)
    with jax.enable_x64(dtype == "float64"):
        state, info = independent_draws(TABLES.astype(dtype), prior)
        graphs = np.asarray(state.dag.adjacency())
    assert state.dag.width == 8 and info.score_error.dtype == dtype
    assert not np.any(info.capped) and np.max(info.score_error) < 0.01
    for x, drawn in zip(TABLES, graphs):
        oracles.assert_frequencies_match(drawn, oracles.enumerate_nodes(x, prior, "zero")[1])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.optimised
def test_frequencies_match_with_a_matrix_prior_an_order_and_a_cap(dtype):
    scale = oracles.random_scale(np.random.default_rng(0), SIZE)
    along = np.ix_(ORDER, ORDER)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        state, info = independent_draws(
            TABLES.astype(dtype), dw.Prior(scale, 1.5, 4.0, CHANCES), ORDER, "unknown", 2
        )
    assert info.score_error.dtype == dtype
    dw.Dag(state.dag.parents, state.dag.order)  # which checks every draw
    ordered = dw.Prior(scale[along], 1.5, 4.0, CHANCES[along])
    for x, drawn in zip(TABLES, np.asarray(state.dag.adjacency())):
        exact = oracles.enumerate_nodes(x[:, ORDER], ordered, max_parents=2)[1]
        oracles.assert_frequencies_match(drawn[:, *along], exact)

    candidates = np.triu(CHANCES[along] > 0, 1).sum(axis=0)[np.argsort(ORDER)]
    full = np.asarray(state.dag.parent_counts) == 2
    assert (full & (candidates > 2)).any() and (full & (candidates <= 2)).any()
    assert np.all(info.capped[:, :, -1][full & (candidates > 2)])
    assert not np.any(info.capped[..., candidates <= 2]) and not np.all(info.capped[..., ORDER[-1]])
    assert not np.any(info.changes[..., ORDER[0]]) and np.any(info.changes[..., ORDER[-1]])


@pytest.mark.slow
@pytest.mark.optimised
def test_a_beta_prior_is_sampled_with_the_graph():
    x, prior = TABLES[0, :12, :5], dw.Prior(edge_beta=(0.5, 2))
    graphs, weights = oracles.enumerate_whole_graphs(x, prior)
    state, _ = independent_draws(np.stack([x] * 4), prior, mean="unknown")
    drawn = np.concatenate(state.dag.adjacency())
    oracles.assert_frequencies_match(drawn, np.tensordot(weights, graphs, 1))
    by_count = np.bincount(graphs.sum(axis=(1, 2)), weights)
    oracles.assert_frequencies_match(drawn.sum(axis=(1, 2))[:, None] == np.arange(11), by_count)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_draws_give_the_evidences_gradient_across_batches_and_tiles():
    size, rng = 270, np.random.default_rng(0)
    x = rng.standard_normal((12, size))
    x[:, 260] = x[:, 3] + 0.3 * x[:, 260]
    x[:, 269] += x[:, 3] + x[:, 260]
    log_odds = logit(rng.uniform(0.001, 0.01, (size, size)))
    cells = np.array([3, 260, 3, 269]), np.array([269, 269, 260, 3])

    def prior(log_odds):
        return dw.Prior(edge_probability=jax.nn.sigmoid(log_odds))

    def log_joint(log_odds, key):
        """The graph is drawn inside the differentiated function."""
        state, _ = last_draw(dw.GraphSampler(x, prior(log_odds), max_parents=1), key, steps=2)
        return dw.log_posterior(x, state.dag, prior(log_odds))

    keys = jax.random.split(KEY, 150)
    slopes = jax.lax.map(lambda key: jax.grad(log_joint)(log_odds, key)[cells], keys)
    exact = jax.grad(lambda odds: dw.log_evidence(x, prior(odds), max_parents=1))(log_odds)[cells]
    assert exact[:3].min() > 0.05 and exact[3] == 0
    chances = expit(log_odds[cells])
    oracles.assert_frequencies_match(np.round(slopes + chances)[:, :3], (exact + chances)[:3])
    np.testing.assert_array_equal(slopes[:, 3], 0)


@pytest.mark.parametrize(
    ("size", "prior"),
    [(5, dw.Prior(edge_beta=(1, 2))), (300, dw.Prior(edge_probability=np.full((300, 300), 0.1)))],
)
def test_a_step_exports_for_cuda_with_pinned_precision_and_no_callback(size, prior):
    def chain(x, seed):
        state, info = last_draw(dw.GraphSampler(x, prior), jax.random.key(seed))
        return state.dag.parents, info.capped

    tables = jax.ShapeDtypeStruct((2, 20, size), np.float32)
    exported = jax.export.export(jax.jit(jax.vmap(chain)), platforms=["cuda"])
    text = exported(tables, np.arange(2)).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("HIGHEST, HIGHEST" in product for product in products)
    assert not re.search(r"custom_call @\w*callback", text)
    assert size == 5 or "300x1x304xi1>" in text  # one batch, one tile


def test_fit_and_the_sampler_take_the_same_gibbs_step(monkeypatch):
    def refuse(*arguments, **options):
        raise NotImplementedError

    monkeypatch.setattr(gibbs, "step", refuse)
    x = np.random.default_rng(0).standard_normal((7, 19))  # of a shape that nothing has compiled
    sampler = dw.GraphSampler(x, dw.Prior())
    for call in (lambda: dw.fit(x, prior=dw.Prior()), lambda: sampler.step(KEY, sampler.init())):
        with pytest.raises(NotImplementedError):
            call()


def test_a_start_is_kept_and_a_traced_one_loses_only_what_is_in_the_way():
    sampler = dw.GraphSampler(TABLES[0, :, :4], dw.Prior(), max_parents=2, order=[3, 0, 1, 2])
    start = dw.Dag.from_edges([(3, 0), (3, 2), (1, 2)], 4, width=3)
    assert sampler.init(start).dag.edges() == start.edges() and sampler.init().dag.edges() == []
    bad = dw.Dag.from_edges([(0, 3), (0, 1), (3, 2), (0, 2), (1, 2)], 4)
    assert jax.jit(sampler.init)(bad).dag.edges() == [(0, 1), (0, 2), (3, 2)]


def test_rounding_is_warned_of_and_invalid_traced_data_show_in_the_info():
    x = TABLES[0, :5].astype(np.float32) * 1000
    x[:, 4] = x[:, 1]
    sampler = dw.GraphSampler(x, dw.Prior(1e-3), max_parents=1)
    with pytest.warns(UserWarning, match="In float32, the log posterior of node .*4.*x64"):
        sampler.step(KEY, sampler.init(dw.Dag.from_edges([(1, 4)], SIZE)))
    x[0, 2] = np.nan
    broken = jax.jit(lambda x: dw.GraphSampler(x, dw.Prior(1e-3), max_parents=1))(x)
    _, info = jax.jit(broken.step)(KEY, sampler.init())
    assert np.isnan(info.score_error).all()


def sampler(**options):
    return dw.GraphSampler(**dict(x=TABLES[0], prior=dw.Prior()) | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sampler(x=TABLES), "Map over several with jax.vmap"),
        (lambda: sampler(x=TABLES[0] * np.nan), "NaN or infinite"),
        (lambda: sampler(max_parents=-1), "max_parents must be a whole number"),
        (lambda: jax.jit(lambda k: sampler(max_parents=k))(2), "must be static"),
        (lambda: sampler(updates=0), "updates must be"),
        (lambda: sampler(order=[0] * SIZE), "each of the indices 0 to 6 once"),
        (lambda: sampler(prior=dw.Prior(c=0.5)), "improper for a node with 6 parents"),
        (lambda: sampler().init(dw.Dag.from_edges([], 3)), "3 nodes, and the data have 7"),
        (lambda: sampler().init(dw.Dag.from_edges([(2, 1)], SIZE)), "2 -> 1 goes against"),
        (
            lambda: sampler(max_parents=1).init(dw.Dag.from_edges([(0, 2), (1, 2)], SIZE)),
            "Node 2 has more than max_parents=1",
        ),
        (
            lambda: sampler(prior=dw.Prior(edge_probability=jnp.zeros((SIZE, SIZE)))).init(
                dw.Dag.from_edges([(0, 2)], SIZE)
            ),
            "0 -> 2 has a prior probability of 0",
        ),
        (lambda: sampler().step(sampler().init(), KEY), "a key and then a state"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
