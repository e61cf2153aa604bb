"""PCMCI+ and GIES, with their results as `[parent, child]` matrices like `Fit.cpdag`."""

import numpy as np

LEVELS = 0.001, 0.01, 0.05


def pcmci_plus(runs, lags, level):
    """The graph and the p-values, from a list of series. An unoriented edge is set both ways."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    frame = DataFrame(dict(enumerate(runs)), analysis_mode="multiple")
    found = PCMCI(frame, ParCorr()).run_pcmciplus(tau_max=lags, pc_alpha=level)
    size = runs[0].shape[1]

    def as_matrix(by_lag, fill):
        stacked = by_lag.transpose(2, 0, 1).reshape(-1, size)
        return np.pad(stacked, ((0, 0), (0, lags * size)), constant_values=fill)

    return as_matrix(~np.isin(found["graph"], ["", "<--"]), False), as_matrix(found["p_matrix"], 1)


def _environments(table, targets, conditions):
    """The rows and the targets of each condition. By default each target is one."""
    x, names, targets = table.to_numpy(float), list(table.columns), np.asarray(targets)
    conditions = targets if conditions is None else np.asarray(conditions)
    rows = [np.flatnonzero(conditions == condition) for condition in np.unique(conditions)]
    sets = [[names.index(name) for name in targets[part[:1]] if name] for part in rows]
    return [x[part] for part in rows], sets


def gies_class(table, targets, conditions=None):
    """As it comes: BIC, with each condition centred."""
    import gies

    return gies.fit_bic(*_environments(table, targets, conditions))[0] != 0


def gies_pooled(table, targets):
    """With one mean for all conditions, which keeps the shifts that a knockout causes."""
    import gies
    from gies.scores.gauss_int_l0_pen import GaussIntL0Pen

    score = GaussIntL0Pen(*_environments(table, targets, None))
    for node, name in enumerate(table.columns):
        score.part_sample_cov[node] = table[np.asarray(targets) != name].cov(ddof=0)
    return gies.fit(score, np.zeros((table.shape[1],) * 2))[0] != 0
