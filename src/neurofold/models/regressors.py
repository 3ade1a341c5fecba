"""The regression form of each classical model that has one, under the same name and options."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

NAMES = ("logistic", "knn", "cart", "svm", "mlp", "random_forest", "extra_trees", "ensemble")


def logistic(n_features: int, *, C: float = 1.0) -> Any:
    """Build a ridge regression with a penalty of `n_features` / `C`.

    At C = 1, that expects the features together to explain half of the target's variance.
    """
    return make_pipeline(StandardScaler(), Ridge(n_features / C))


def knn(*, neighbors: int = 1) -> Any:
    """Build the mean of the nearest `neighbors`, by Euclidean distance."""
    return make_pipeline(StandardScaler(), KNeighborsRegressor(neighbors, algorithm="brute"))


def cart(random_state: int) -> Any:
    """Build one regression tree, to be grown in full."""
    return DecisionTreeRegressor(random_state=random_state)


def svm(*, C: float = 1.0) -> Any:
    """Build a support vector regression with a radial kernel."""
    return _on_standard_scales(SVR(C=C))


def mlp(n_features: int, random_state: int) -> Any:
    """Build a perceptron with one hidden layer of (features + 1) / 2 sigmoids."""
    hidden = max(2, (n_features + 1) // 2)
    return _on_standard_scales(
        MLPRegressor(
            hidden_layer_sizes=(hidden,),
            activation="logistic",
            learning_rate_init=0.01,
            max_iter=500,
            random_state=random_state,
        )
    )


def random_forest(random_state: int, *, trees: int = 100) -> Any:
    """Build a random forest of so many `trees`, which try a third of the features at a split."""
    return RandomForestRegressor(trees, max_features=1 / 3, random_state=random_state)


def extra_trees(random_state: int, *, trees: int = 100) -> Any:
    """Build a forest of so many extremely randomised `trees`."""
    return ExtraTreesRegressor(trees, max_features=1 / 3, random_state=random_state)


def ensemble(random_state: int, *, C: float = 0.1, trees: int = 300) -> "PersonBalancedRegressor":
    """Build the recommended regressor, with so many `trees`. A smaller `C` regularises more."""
    return PersonBalancedRegressor(C, trees, random_state)


class PersonBalancedRegressor(RegressorMixin, BaseEstimator):
    """The mean of a ridge regression and of extremely randomised trees. People count equally."""

    # So it is given a pooled recording's features once, and not for each window.
    ignores_repeats = True

    def __init__(self, C: float, trees: int, seed: int) -> None:
        self.C = C
        self.trees = trees
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Self:
        """Fit both models to `X` (rows, features), where `groups` says whose each row is."""
        _, person, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        weights = 1 / sizes[person]
        linear = logistic(X.shape[1], C=10 * self.C)  # each recipe's default C gives the usual one
        self.linear_ = linear.fit(X, y, ridge__sample_weight=weights)
        forest = ExtraTreesRegressor(self.trees, max_features="sqrt", random_state=self.seed)
        self.forest_ = forest.fit(X, y, weights)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the mean of the two models' numbers."""
        return (self.linear_.predict(X) + self.forest_.predict(X)) / 2


def _on_standard_scales(regressor: Any) -> Any:
    """Standardise the features and the target, for a model whose options assume that."""
    scaled = make_pipeline(StandardScaler(), regressor)
    return TransformedTargetRegressor(scaled, transformer=StandardScaler(), check_inverse=False)
