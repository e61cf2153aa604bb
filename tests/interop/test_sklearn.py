import pandas as pd
import pytest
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
