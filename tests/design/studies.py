"""A small study with every part of a design, and its posterior by slow, direct regressions."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import softmax

import dagw_jax as dw
from tests import oracles

PARTS = {
    "covariates": dict(covariates=["batch", "age"]),
    "subject": dict(subject="who"),
    "time": dict(time="day", lags=1),
    "intervention": dict(intervention="target"),
}
PARTS["all"] = {key: value for part in PARTS.values() for key, value in part.items()}
DESIGN_COLUMNS = ["batch", "age", "who", "day", "target"]


def study(size=3, count=60, seed=0, weight=0.5):
    """Shuffled rows with gaps. One batch and one subject lie wholly within an intervention."""
    rng = np.random.default_rng(seed)
    names = list("abcdefghijklmnop"[:size])
    who = np.repeat(np.arange(6), count // 6)
    day = np.cumsum(np.where(rng.random(count) < 0.08, 2, 1))
    target = rng.choice(["", "", "", "b", "b;c", "a"], count).astype(object)
    target[who == 2] = "c"
    batch = np.where(target == "a", "knocked", rng.choice(["u", "v", "w"], count))
    age = rng.normal(40, 9, count)
    x = rng.standard_normal((count, size))
    x += 0.05 * age[:, None] + 2 * rng.standard_normal((6, size))[who] + (batch == "u")[:, None]
    for row, column in itertools.product(range(count), range(size)):
        x[row, column] += weight * (x[row, column - 1] * (column > 0) + x[row - 1, column] / 2)
        if names[column] in target[row]:
            x[row, column] = rng.normal(-4, 2)
    frame = pd.DataFrame(x * np.arange(1, size + 1), columns=names)
    frame = frame.assign(batch=batch, age=age, who=[f"s{k}" for k in who], day=day, target=target)
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def table_for(frame, part):
    """Without the columns that this design does not name."""
    named = {name for value in part.values() for name in np.ravel(value)}
    return frame.drop(
        columns=[name for name in DESIGN_COLUMNS if name not in named], errors="ignore"
    )


class Oracle:
    """Each node's own least-squares problem, with a column for every level and subject."""

    def __init__(self, frame, part):
        self.present = [name for name in frame if name not in DESIGN_COLUMNS]
        self.past = []
        keys = [part[key] for key in ("subject", "time") if key in part]
        whole, covariates = frame, list(part.get("covariates", ()))
        terms = [*covariates, *keys[: "subject" in part]]
        for lag in range(1, part.get("lags", 0) + 1):
            earlier = whole[keys + self.present + covariates].assign(day=whole["day"] + lag)
            renamed = {name: f"{name}[t-{lag}]" for name in self.present + covariates}
            frame = frame.merge(earlier.rename(columns=renamed), on=keys)
            self.past += [renamed[name] for name in self.present]
            terms += [renamed[name] for name in covariates]
        self.frame, self.names = frame, self.present + self.past
        known = pd.get_dummies(frame[terms]) if terms else frame[[]]
        self.known = known.assign(constant=1).to_numpy(float)
        cells = frame["target"].str.split(";") if "intervention" in part else [[]] * len(frame)
        self.counts = {name: np.array([name not in cell for cell in cells]) for name in self.names}
        spread = [
            np.sqrt(np.sum(self.residuals(n)[:, k] ** 2) / self.degrees(n))
            for k, n in enumerate(self.present)
        ]
        self.spread = np.resize(spread, len(self.names))

    def degrees(self, name):
        return self.counts[name].sum() - np.linalg.matrix_rank(self.known[self.counts[name]])

    def residuals(self, name):
        x, known = (
            self.frame[self.names].to_numpy()[self.counts[name]],
            self.known[self.counts[name]],
        )
        return x - known @ np.linalg.lstsq(known, x, rcond=1e-10)[0]

    def scorer(self, node, prior):
        left = self.residuals(self.names[node]) / self.spread
        scale = oracles.dense_scale(prior, len(self.names))
        updated, degrees = scale + left.T @ left, self.degrees(self.names[node])
        log_odds = np.log(prior.edge_probability / (1 - prior.edge_probability))

        def score(parents):
            alpha = prior.c * len(parents) + prior.b
            after = oracles.log_z(updated, alpha + degrees, node, parents)
            return after - oracles.log_z(scale, alpha, node, parents) + len(parents) * log_odds

        return score

    def probabilities(self, prior):
        """Of all edges, for the present variables in their column order."""
        found = np.zeros((len(self.names),) * 2)
        past = range(len(self.present), len(self.names))
        for node in range(len(self.present)):
            sets = oracles.subsets([*range(node), *past])
            member = np.array([np.isin(np.arange(len(self.names)), parents) for parents in sets])
            found[:, node] = softmax(list(map(self.scorer(node, prior), sets))) @ member
        return found


def fit(frame, part, **options):
    return dw.fit(table_for(frame, part), design=dw.Design(**part), **options)
