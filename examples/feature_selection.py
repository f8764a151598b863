"""Select features of the diabetes data of Efron, Hastie, Johnstone and Tibshirani, from scikit-learn."""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV

import mpdist
from mpdist.sklearn import DantzigSelector

data = load_diabetes(scaled=False)
problem = mpdist.Lasso(data.data, data.target, 1.0, intercept=True, standardize=True)
path = mpdist.sweep(problem, problem.lam_max() * np.geomspace(1, 0.01, 40))
order = list(
    dict.fromkeys(data.feature_names[j] for result in path for j in np.flatnonzero(result.x))
)
print("the lasso takes them in this order:", *order)

data = load_diabetes()
search = GridSearchCV(DantzigSelector(), {"alpha": [1.0, 0.3, 0.1]}, cv=3).fit(
    data.data, data.target
)
kept = np.array(data.feature_names)[search.best_estimator_.coef_ != 0]
print("the Dantzig selector keeps", *kept, f"for a cross-validated R² of {search.best_score_:.2f}")
assert set(order[:2]) == {"bmi", "s5"} <= set(kept)
