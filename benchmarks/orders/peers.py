"""FLOP and DiBS."""

import numpy as np

from benchmarks.common import standardised

BOOTSTRAPS = 50


def flop_class(x):
    """An edge that is not oriented is set both ways."""
    import flopsearch

    marks = flopsearch.flop(x, 2.0, restarts=20)
    return (marks != 0) | (marks == 2).T


def flop_directions(x):
    """Frequencies over bootstrap samples. An edge that is not oriented counts half each way."""
    rng = np.random.default_rng(0)
    classes = np.array([flop_class(rng.choice(x, len(x))) for _ in range(BOOTSTRAPS)], float)
    return np.mean(classes - classes * classes.mT / 2, axis=0)


def dibs_directions(x):
    """Frequencies among the particles. Its graph prior is given the true number of edges."""
    import jax
    from dibs.inference import MarginalDiBS
    from dibs.models import BGe, ErdosReniDAGDistribution

    size = x.shape[1]
    sampler = MarginalDiBS(
        x=jax.numpy.asarray(standardised(x)),
        graph_model=ErdosReniDAGDistribution(size, n_edges_per_node=2),
        likelihood_model=BGe(n_vars=size),
    )
    graphs = sampler.sample(key=jax.random.key(0), n_particles=20, steps=1000)
    return np.asarray(graphs, float).mean(axis=0)
