import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import dagw_jax as dw


@pytest.mark.parametrize("seed", range(3))
def test_metrics_match_scikit_learn(seed):
    rng, pairs = np.random.default_rng(seed), np.triu_indices(20, 1)
    truth = np.triu(rng.random((20, 20)) < 0.2, 1)
    scores = np.triu(np.maximum(rng.normal(truth, 1), 0).round(1), 1)
    found, true = scores[pairs] > 0.7, truth[pairs]
    result = dw.compare_graphs(scores > 0.7, truth)
    expected = (
        metrics.recall_score(true, found),
        metrics.recall_score(~true, ~found),
        metrics.precision_score(true, found),
        metrics.matthews_corrcoef(true, found),
        np.sum(true != found),
    )
    assert result[3:] == pytest.approx(expected)
    area = metrics.average_precision_score(true, scores[pairs])
    assert dw.average_precision(scores, truth) == pytest.approx(area)


def test_a_reversed_edge_is_one_step_of_the_hamming_distance():
    assert dw.compare_graphs([[0, 1], [0, 0]], [[0, 0], [1, 0]]).shd == 1


def test_labelled_matrices_are_compared_by_label():
    frame = pd.DataFrame(np.triu(np.ones((3, 3)), 1), list("abc"), list("abc"))
    assert dw.compare_graphs(frame.iloc[::-1, ::-1], frame).shd == 0
