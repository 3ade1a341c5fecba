"""What scikit-learn's estimators have learnt, as arrays that predict without scikit-learn.

Its classes change between versions, and a saved one need not load or work in the next. So a saved
built-in model is only ever read as its arrays, and these classes apply them by the textbook
formulas. Each has the attributes of the estimator that it stands for.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp, softmax

State = dict[str, Any]


class Learnt:
    """An estimator's fitted attributes."""

    def __init__(self, state: State) -> None:
        vars(self).update(state)

    def __getattr__(self, name: str) -> Any:  # tells type checkers that the attributes vary
        raise AttributeError(name)


class Chain(Learnt):
    """A pipeline: steps that transform, and a last one that predicts."""

    def __getitem__(self, index: int) -> Any:
        return self.steps[index][1]

    def __getattr__(self, name: str) -> Any:
        if name == "classes_":
            return self[-1].classes_
        raise AttributeError(name)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self[-1].predict(self._transform(X))

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self[-1].predict_proba(self._transform(X))

    def _transform(self, X: np.ndarray) -> np.ndarray:
        for _, step in self.steps[:-1]:
            X = step.transform(X)
        return X


class Scaler(Learnt):
    """Standard scores."""

    def transform(self, X: np.ndarray) -> np.ndarray:
        return (X - self.mean_) / self.scale_


class ScaledTarget(Learnt):
    """A regressor that has learnt the target's standard scores."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.regressor_.predict(X) * self.transformer_.scale_ + self.transformer_.mean_


class Linear(Learnt):
    """Ridge regression, logistic regression or a linear discriminant."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X @ self.coef_.T + self.intercept_

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return _probabilities(self.predict(X))


class Perceptron(Learnt):
    """Layers of sigmoids."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        *hidden, (weights, bias) = zip(self.coefs_, self.intercepts_, strict=True)
        for hidden_weights, hidden_bias in hidden:
            X = expit(X @ hidden_weights + hidden_bias)
        return X @ weights + bias

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return _probabilities(self.predict(X))


class NaiveBayes(Learnt):
    """Independent Gaussians for each class."""

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        joint = []
        for prior, mean, variance in zip(self.class_prior_, self.theta_, self.var_, strict=True):
            terms = np.log(2 * np.pi * variance) + (X - mean) ** 2 / variance
            joint.append(np.log(prior) - 0.5 * terms.sum(axis=1))
        return np.exp(joint - logsumexp(joint, axis=0)).T


class Neighbours(Learnt):
    """The nearest training examples, by Euclidean distance."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self._y[self._nearest(X)].mean(axis=1)

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return np.eye(len(self.classes_))[self._y[self._nearest(X)]].mean(axis=1)

    def _nearest(self, X: np.ndarray) -> np.ndarray:
        distances = cdist(X, self._fit_X, "sqeuclidean")
        return np.argsort(distances, axis=1, kind="stable")[:, : self.n_neighbors]


class SupportVectors(Learnt):
    """A support vector machine with a radial kernel."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self._kernel(X) @ self.dual_coef_[0] + self.intercept_[0]

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the softmax of the margins, as `MarginSVC` does.

        Of several classes, each has its wins over the others, plus under a third for their margins.
        """
        n_classes = len(self.classes_)
        if n_classes == 2:
            return softmax(np.outer(self.predict(X), [-1, 1]), axis=1)
        kernel = self._kernel(X)
        owners = np.repeat(range(n_classes), self._n_support)
        wins, margins = np.zeros((2, len(X), n_classes))
        pairs = combinations(range(n_classes), 2)
        for (first, second), intercept in zip(pairs, self.intercept_, strict=True):
            weights = self.dual_coef_[second - 1] * (owners == first)
            weights += self.dual_coef_[first] * (owners == second)
            margin = kernel @ weights + intercept
            wins[:, first] += margin >= 0
            wins[:, second] += margin < 0
            margins[:, first] += margin
            margins[:, second] -= margin
        return softmax(wins + margins / (3 * (np.abs(margins) + 1)), axis=1)

    def _kernel(self, X: np.ndarray) -> np.ndarray:
        return np.exp(-self._gamma * cdist(X, self.support_vectors_, "sqeuclidean"))


class Trees(Learnt):
    """A tree or a forest, whose leaves hold the classes' shares or a number."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.predict_proba(X)[:, 0]

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the mean over the trees of each row's leaf."""
        X = np.asarray(X, np.float32)  # as scikit-learn compares them
        trees = [each.tree_ for each in getattr(self, "estimators_", [self])]
        return np.mean([_leaf_values(tree, X) for tree in trees], axis=0)


# What stands for each of the classes that saved built-in models name, in any module.
STAND_INS: dict[str, Callable[[State], Any]] = {
    "Pipeline": Chain,
    "StandardScaler": Scaler,
    "TransformedTargetRegressor": ScaledTarget,
    **dict.fromkeys(("LogisticRegression", "EvenLDA", "Ridge"), Linear),
    **dict.fromkeys(("FixedLengthMLP", "MLPRegressor"), Perceptron),
    "EvenNaiveBayes": NaiveBayes,
    **dict.fromkeys(("KNeighborsClassifier", "KNeighborsRegressor"), Neighbours),
    **dict.fromkeys(("MarginSVC", "SVR"), SupportVectors),
    **dict.fromkeys(("DecisionTreeClassifier", "DecisionTreeRegressor"), Trees),
    **dict.fromkeys(("ExtraTreeClassifier", "ExtraTreeRegressor"), Trees),
    **dict.fromkeys(("RandomForestClassifier", "RandomForestRegressor"), Trees),
    **dict.fromkeys(("ExtraTreesClassifier", "ExtraTreesRegressor"), Trees),
    **dict.fromkeys(("Tree", "LabelBinarizer", "AdamOptimizer"), Learnt),
}


def logistic_regression(C: float, **options: Any) -> Any:
    """Return scikit-learn's estimator, which from version 1.10 takes 1 / C as `alpha`."""
    from sklearn.linear_model import LogisticRegression

    if "alpha" in LogisticRegression().get_params() and C > 0:
        return LogisticRegression(alpha=1 / C, **options)
    return LogisticRegression(C=C, **options)


def _probabilities(logits: np.ndarray) -> np.ndarray:
    """Return the softmax. Two classes have one logit, which is the second's."""
    if logits.shape[1] > 1:
        return softmax(logits, axis=1)
    second = expit(logits[:, 0])
    return np.column_stack([1 - second, second])


def _leaf_values(tree: Learnt, X: np.ndarray) -> np.ndarray:
    """Return what each row's leaf holds."""
    reached = np.zeros(len(X), np.intp)
    for _ in range(tree.max_depth):
        nodes = tree.nodes[reached]
        goes_left = X[np.arange(len(X)), nodes["feature"].clip(min=0)] <= nodes["threshold"]
        children = np.where(goes_left, nodes["left_child"], nodes["right_child"])
        reached = np.where(children < 0, reached, children)
    return tree.values[reached, 0]
