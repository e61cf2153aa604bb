"""Ways in which real tables depart from the model. Each maps standardised columns to a table."""

import numpy as np
from scipy import special, stats

import dagw_jax as dw
from benchmarks.common import standardised

SIZES = {"p=100, n=200": (100, 200), "p=500, n=100": (500, 100)}


def clean(p, n, seed):
    """Standardised rows and their true coefficients: mean degree 3, signed weights."""
    truth = dw.simulate(p, n, edge_probability=3 / (p - 1), signed=True, seed=seed)
    spread = truth.data.std(axis=0, ddof=1)
    return standardised(truth.data), truth.coefficients * spread[:, None] / spread


def _some(rng, count, share):
    return rng.permutation(count)[: max(round(share * count), 1)]


def log_normal(sigma):
    return lambda x, rng: np.exp(sigma * x)


def gamma(shape):
    return lambda x, rng: stats.gamma.isf(special.ndtr(-x), shape)


def student(freedom):
    return lambda x, rng: stats.t.ppf(special.ndtr(x), freedom)


def assorted_shapes(x, rng):
    """Each column in its own units: skewed either way, heavy-tailed or normal."""
    shapes = [log_normal(1.2), gamma(0.7), student(2), lambda x, rng: -np.exp(-x), lambda x, rng: x]
    columns = [shapes[rng.integers(len(shapes))](column, rng) for column in x.T]
    return np.transpose(columns) * rng.lognormal(0, 2, len(x.T)) + rng.normal(0, 50, len(x.T))


def poisson(rate, sigma=1.0):
    return lambda x, rng: rng.poisson(rate * np.exp(sigma * x)).astype(float)


def overdispersed(x, rng):
    """Negative binomial counts, with means from 10 to 1000."""
    means = 10 ** rng.uniform(1, 3, len(x.T)) * np.exp(x)
    return rng.negative_binomial(20, 20 / (20 + means)).astype(float)


def _in_cells(share, change):
    def distort(x, rng):
        x, cells = x.copy(), _some(rng, x.size, share)
        x.flat[cells] = change(x.flat[cells], rng)
        return x

    return distort


def wild_cells(share, size):
    return _in_cells(share, lambda cells, rng: size * rng.standard_normal(len(cells)))


def spikes(share, size):
    return _in_cells(share, lambda cells, rng: cells + size)


def coded(share, code=-999):
    return _in_cells(share, lambda cells, rng: code)


def missing(share):
    return coded(share, np.nan)


def first_rows(share):
    return lambda x, rng: x[: round(share * len(x))]


def missing_by_first_columns(x, rng):
    """Missing at random: 15% of the cells, mostly where one of five complete columns is high."""
    causes = x[:, rng.integers(5, size=len(x.T))]
    is_missing = rng.random(x.shape) < 0.3 * special.expit(2 * causes)
    is_missing[:, :5] = False
    return np.where(is_missing, np.nan, x)


def _in_rows(share, change):
    def distort(x, rng):
        x, rows = x.copy(), _some(rng, len(x), share)
        x[rows] = change(x[rows], rng)
        return x

    return distort


def wild_rows(share, size):
    return _in_rows(share, lambda rows, rng: size * rng.standard_normal(rows.shape))


def shifted_rows(share, size):
    return _in_rows(share, lambda rows, rng: rows + size)


def scaled_rows(share, size):
    return _in_rows(share, lambda rows, rng: rows * size)


def batches(count, size):
    def distort(x, rng):
        return x + size * rng.standard_normal((count, len(x.T)))[rng.integers(count, size=len(x))]

    return distort


def factors(count, size, share=1.0):
    def distort(x, rng):
        loadings = size * rng.standard_normal((count, len(x.T)))
        loadings *= rng.random(loadings.shape) < share
        return x + rng.standard_normal((len(x), count)) @ loadings

    return distort


def autoregressive(correlation):
    def distort(x, rng):
        x = x.copy()
        for row in range(1, len(x)):
            x[row] = correlation * x[row - 1] + np.sqrt(1 - correlation**2) * x[row]
        return x

    return distort


def repeated_rows(times, noise):
    def distort(x, rng):
        return x[rng.permutation(len(x)) // times] + noise * rng.standard_normal(x.shape)

    return distort


def mostly_zero(share):
    return lambda x, rng: np.maximum(x - special.ndtri(share), 0)


def levels(count):
    return lambda x, rng: np.floor(count * special.ndtr(x))


def curved(share):
    """Some columns gain the square of an earlier one."""

    def distort(x, rng):
        x = x.copy()
        for column in 1 + _some(rng, len(x.T) - 1, share):
            x[:, column] += 0.7 * x[:, rng.integers(column)].clip(-3, 3) ** 2
        return x

    return distort


def then(*distortions):
    def distort(x, rng):
        for distortion in distortions:
            x = distortion(x, rng)
        return x

    return distort


SKEW, OUTLIERS, FACTORS = {"skew"}, {"outliers"}, {"factors"}
COUNTS, DEPENDENT = {"skew", "discrete"}, {"dependent rows"}
# By group and name: the distortion, and the kinds of finding that name it rightly.
DISTORTIONS = {
    "skew": {
        "log-normal, σ=0.6": (log_normal(0.6), SKEW),
        "log-normal, σ=1.5": (log_normal(1.5), SKEW),
        "gamma, shape 0.5": (gamma(0.5), SKEW),
        "assorted shapes": (assorted_shapes, SKEW),
    },
    "wild cells": {
        "1% with deviation 10": (wild_cells(0.01, 10), OUTLIERS),
        "4% with deviation 5": (wild_cells(0.04, 5), OUTLIERS),
        "2% raised by 6": (spikes(0.02, 6), OUTLIERS),
        "3% coded -999": (coded(0.03), OUTLIERS),
    },
    "wild rows": {
        "3% with deviation 5": (wild_rows(0.03, 5), OUTLIERS),
        "10% four times as large": (scaled_rows(0.1, 4), OUTLIERS),
        "3% raised by 4": (shifted_rows(0.03, 4), OUTLIERS),
    },
    "missing": {
        "15% anywhere": (missing(0.15), set()),
        "15% by other columns": (missing_by_first_columns, set()),
    },
    "for comparison": {
        "complete, but 72% of the rows": (first_rows(0.85**2), set()),
    },
    "counts": {
        "Poisson, median 5": (poisson(5), COUNTS),
        "Poisson, median 30": (poisson(30, 1.5), COUNTS),
        "negative binomial": (overdispersed, COUNTS),
    },
    "factors": {
        "4 batches, deviation 1": (batches(4, 1), FACTORS),
        "8 batches, deviation 0.6": (batches(8, 0.6), FACTORS),
        "3 factors, loadings 0.6": (factors(3, 0.6), FACTORS),
        "2 factors, loadings 2 on 30%": (factors(2, 2, 0.3), FACTORS),
    },
    "mixtures": {
        "batches, skew, 10% missing": (then(batches(3, 0.8), log_normal(0.7), missing(0.1)), SKEW | FACTORS),
        "wild rows and cells, skew": (then(wild_rows(0.03, 3), wild_cells(0.01, 6), log_normal(0.7)), SKEW | OUTLIERS),
    },
    "no repair": {
        "rows AR(0.8)": (autoregressive(0.8), DEPENDENT),
        "rows AR(0.5)": (autoregressive(0.5), DEPENDENT),
        "noisy triplicates, shuffled": (repeated_rows(3, 0.3), DEPENDENT),
        "70% zeros": (mostly_zero(0.7), {"discrete"}),
        "squares in 30% of the columns": (curved(0.3), {"nonlinear"}),
        "two values": (levels(2), {"discrete"}),
    },
}  # fmt: skip


def _drawn(p, n, seed, errors, link=lambda column, value, rng: value):
    """Rows of the graph of `clean`, with these errors. `link` turns a sum into a column's value."""
    truth = dw.simulate(p, n, edge_probability=3 / (p - 1), signed=True, seed=seed)
    rng, weights = np.random.default_rng([seed, 2]), truth.coefficients
    x = np.zeros((n, p))
    for column in range(p):
        value = x @ weights[:, column] + standardised(errors(rng, n))
        x[:, column] = link(column, value, rng)
    return x, weights


def straight(errors):
    """Edges that are straight in the data's own units, with errors of this law."""
    return lambda p, n, seed: _drawn(p, n, seed, errors)


def graded(cuts, every=1):
    """Every so many columns are grades, cut at these quantiles. Children follow the grade."""

    def link(column, value, rng):
        if column % every:
            return value
        return standardised(np.searchsorted(np.quantile(value, cuts), value) * 1.0)

    def table(p, n, seed):
        x, weights = _drawn(p, n, seed, normal, link)
        x[:, ::every] = stats.rankdata(x[:, ::every], "dense", axis=0) - 1
        return x, weights

    return table


def distorted(table, distort):
    def distorted_table(p, n, seed):
        x, weights = table(p, n, seed)
        return distort(standardised(x), np.random.default_rng([seed, 1])), weights

    return distorted_table


def in_columns(share, distort):
    def distort_some(x, rng):
        x, columns = x.copy(), _some(rng, len(x.T), share)
        x[:, columns] = distort(x[:, columns], rng)
        return x

    return distort_some


def rare_kind(share, columns, size):
    """Some rows are all raised in the same few columns."""

    def distort(x, rng):
        x = x.copy()
        x[np.ix_(_some(rng, len(x), share), rng.permutation(len(x.T))[:columns])] += size
        return x

    return distort


def normal(rng, n):
    return rng.standard_normal(n)


def exponential(rng, n):
    return rng.exponential(size=n)


def _contaminated(rng, n):
    return rng.standard_normal(n) * np.where(rng.random(n) < 0.01, 10, 1)


def _two_modes(rng, n):
    return rng.standard_normal(n) + 5 * (rng.random(n) < 0.2)


# Tables that the plain fit reads well although they are not normal, so that a repair can do harm.
# Each maps p, n and a seed to the rows and their true coefficients.
NOT_NORMAL = {
    "exponential errors": straight(exponential),
    "log-normal errors": straight(lambda rng, n: rng.lognormal(size=n)),
    "errors of Student's t(3)": straight(lambda rng, n: rng.standard_t(3, n)),
    "1% of errors ten times as large": straight(_contaminated),
    "uniform errors": straight(lambda rng, n: rng.random(n)),
    "errors with two modes": straight(_two_modes),
    "exponential errors, 30% of columns log-normal": distorted(straight(exponential), in_columns(0.3, log_normal(0.6))),
    "exponential errors, 0.5% wild cells": distorted(straight(exponential), wild_cells(0.005, 10)),
    "30% of columns log-normal": distorted(clean, in_columns(0.3, log_normal(1))),
    "0/1 columns": graded([0.5]),
    "0/1 columns, 5% ones": graded([0.95]),
    "skewed grades": graded([0.5, 0.75, 0.9, 0.97]),
    "every other column 0/1, 5% ones": graded([0.95], every=2),
    "2% of rows raised in three columns": distorted(clean, rare_kind(0.02, 3, 6)),
}  # fmt: skip
