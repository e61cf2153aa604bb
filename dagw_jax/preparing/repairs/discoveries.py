"""Which of many tests stand out."""

import numpy as np
from jaxtyping import Bool, Float

SURE = 1e-3  # the chance that one kind of test, over all its columns or cells, alarms on clean data


def discoveries(
    p_values: Float[np.ndarray, " given"], rate: float, tests: int | None = None
) -> Bool[np.ndarray, " given"]:
    """Those that Benjamini and Hochberg's rule picks. Of all `tests`, give the smallest values."""
    ordered = np.sort(p_values)
    passes = ordered <= rate * np.arange(1, len(ordered) + 1) / (tests or max(len(ordered), 1))
    return p_values <= ordered[passes].max(initial=-1)


def once_sure(
    p_values: Float[np.ndarray, " given"], rate: float, tests: int | None = None
) -> Bool[np.ndarray, " given"]:
    """The discoveries at a lenient `rate`, but none unless some are `SURE`.

    A fault seldom comes alone, so one that is proved lowers the bar for its like.
    """
    return discoveries(p_values, rate, tests) & discoveries(p_values, SURE, tests).any()
