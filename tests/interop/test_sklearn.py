import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import dagw_jax as dw
from dagw_jax.interop.sklearn import DagWishartCovariance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@parametrize_with_checks([DagWishartCovariance(effort=0.05)])
def test_the_estimator_checks_pass(estimator, check):
    check(estimator)


def test_model_selection_prefers_edges_where_there_are_some():
    x = pd.DataFrame(dw.simulate(5, 90, parents=2).data, columns=list("abcde"))
    estimator = DagWishartCovariance(order=list("abcde"), method="map", prior=dw.Prior())
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), estimator)
    search = GridSearchCV(pipeline, {"dagwishartcovariance__max_parents": [0, 4]}, cv=3).fit(x)
    assert search.best_params_ == {"dagwishartcovariance__max_parents": 4}
    assert cross_val_score(pipeline, x, cv=3).mean() == pytest.approx(search.best_score_)


def test_scoring_works_with_metadata_routing_and_under_either_name():
    x = dw.simulate(5, 90, parents=2).data
    estimator = DagWishartCovariance(method="map", prior=dw.Prior())
    expected = cross_val_score(estimator, x, cv=3)
    with sklearn.config_context(enable_metadata_routing=True):
        np.testing.assert_array_equal(cross_val_score(estimator, x, cv=3), expected)
    assert estimator.fit(x).score(X=x) == estimator.score(X_test=x)


def test_a_frame_made_from_an_array_keeps_the_arrays_names_and_is_matched_by_label():
    x = dw.simulate(5, 90, parents=2).data
    frame = pd.DataFrame(x).astype({2: str})
    estimator = DagWishartCovariance(method="map", prior=dw.Prior()).fit(frame)
    assert estimator.fit_.names[0] == "x0" and not hasattr(estimator, "feature_names_in_")
    gaps = x - estimator.location_
    expected = np.sum(gaps @ np.linalg.inv(estimator.covariance_) * gaps, axis=1)
    np.testing.assert_allclose(estimator.mahalanobis(frame.iloc[:, ::-1]), expected)


def test_names_on_one_side_only_give_a_warning_and_masks_an_error():
    x = dw.simulate(3, 30, parents=1).data
    named, counted = pd.DataFrame(x, columns=list("abc")), pd.DataFrame(x)
    estimator = DagWishartCovariance(method="exact", prior=dw.Prior())
    expected = estimator.fit(x).score(x)
    for fitted, scored in (named, counted), (counted, named), (x, named):
        with pytest.warns(UserWarning, match="feature names"):
            assert estimator.fit(fitted).score(scored) == pytest.approx(expected)
    with pytest.raises(ValueError, match="NaN"):
        estimator.fit(np.ma.masked_greater(x, 1))
