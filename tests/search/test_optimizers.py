"""`tune` with optax's optimisers that are not used as Adam is."""

import jax
import numpy as np
import optax
import pytest

import dagw_jax as dw
from dagw_jax.scoring.tuning import descend

TRUTH = dw.simulate(3, 30, parents=1)


def test_lookahead_takes_the_slow_steps_of_its_definition():
    """With a period of 1, it is its fast optimiser at the product of the two rates."""
    options = dict(dag=TRUTH.dag, prior=dw.Prior(), fixed=("scale", "c", "b"), steps=4)
    optimizer = optax.chain(optax.clip(100), optax.lookahead(optax.sgd(0.4), 1, 0.5))
    found = dw.tune(TRUTH.data, optimizer=optimizer, **options).prior.edge_probability
    log_odds = 0.0
    for _ in range(4):  # 2 of 3 edges, and the half of one that tuning adds
        log_odds += 0.2 * (2.5 - 4 / (1 + np.exp(-log_odds)))
    assert found == pytest.approx(1 / (1 + np.exp(-log_odds)))


def test_an_optimiser_with_a_mask_still_gets_a_single_point():
    frozen = optax.masked(optax.set_to_zero(), {"b": True, "c": False})
    optimizer, start = optax.chain(optax.sgd(0.5), frozen), {"b": 1.0, "c": 1.0}
    end, _ = jax.jit(lambda: descend(optimizer, 2, start, lambda at: at["b"] + at["c"]))()
    assert end == {"b": 1, "c": 0}


@pytest.mark.parametrize(
    "optimizer", [optax.adam, "adam", optax.lookahead(optax.lbfgs(), 5, 0.5)], ids=lambda _: ""
)
def test_an_optimiser_that_cannot_be_used_is_refused_by_name(optimizer):
    with pytest.raises(ValueError, match=r"This optimizer cannot be used.*optax.adam\(0.1\)"):
        dw.tune(TRUTH.data, TRUTH.dag, optimizer=optimizer)
