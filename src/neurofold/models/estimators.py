"""The classical models, as scikit-learn estimators.

Each scales its inputs where that matters, and balances classes where it can. A function's
parameters before the star are filled in by name; those after it are the options of conf/model/.
"""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from neurofold.models.learnt import logistic_regression

# All that a saved model may hold beyond what skops trusts by itself.
# Saved models name these, so they cannot move.
TRUSTED_TYPES = (
    "neurofold.models.estimators.EvenLDA",
    "neurofold.models.estimators.EvenNaiveBayes",
    "neurofold.models.estimators.FixedLengthMLP",
    "neurofold.models.estimators.MarginSVC",
    "neurofold.models.ensemble.PersonBalancedEnsemble",
    "neurofold.models.imf_selection.ImfSelector",
    "neurofold.models.packed_forest.PackedForest",
    "neurofold.models.regressors.PersonBalancedRegressor",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.tree._tree.Tree",
)


def logistic(*, C: float = 1.0) -> Any:
    """Build a logistic regression. A smaller `C` regularises more."""
    # At the default tolerance, where the solver happens to stop moves probabilities by 0.02.
    model = logistic_regression(C, class_weight="balanced", tol=1e-7, max_iter=5000)
    return make_pipeline(StandardScaler(), model)


def lda() -> Any:
    """Build a linear discriminant analysis with Ledoit-Wolf shrinkage."""
    return make_pipeline(StandardScaler(), EvenLDA(solver="lsqr", shrinkage="auto"))


def knn(*, neighbors: int = 1) -> Any:
    """Build a vote of the nearest `neighbors`, by Euclidean distance."""
    return make_pipeline(StandardScaler(), KNeighborsClassifier(neighbors, algorithm="brute"))


def cart(random_state: int) -> Any:
    """Build one decision tree, to be grown in full."""
    return DecisionTreeClassifier(class_weight="balanced", random_state=random_state)


def naive_bayes() -> Any:
    """Build a Gaussian naive Bayes classifier."""
    return make_pipeline(StandardScaler(), EvenNaiveBayes())


def svm(*, C: float = 1.0) -> Any:
    """Build a support vector machine with a radial kernel."""
    return make_pipeline(StandardScaler(), MarginSVC(C=C, class_weight="balanced"))


def mlp(n_features: int, n_outputs: int, random_state: int) -> Any:
    """Build Kotan et al.'s perceptron: one hidden layer of (features + classes) / 2 sigmoids."""
    hidden = max(2, (n_features + n_outputs) // 2)
    network = FixedLengthMLP(
        (hidden,), "logistic", learning_rate_init=0.01, max_iter=500, random_state=random_state
    )
    return make_pipeline(StandardScaler(), network)


def random_forest(random_state: int, *, trees: int = 100) -> Any:
    """Build a random forest of so many `trees`."""
    return RandomForestClassifier(trees, class_weight="balanced", random_state=random_state)


def extra_trees(random_state: int, *, trees: int = 100) -> Any:
    """Build a forest of so many extremely randomised `trees`."""
    return ExtraTreesClassifier(trees, class_weight="balanced", random_state=random_state)


class EvenLDA(LinearDiscriminantAnalysis):
    """Linear discriminant analysis that takes every class as equally likely beforehand."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit with uniform priors. A class may have a single example."""
        self.priors = _uniform_priors(y)
        with warnings.catch_warnings():
            # scikit-learn gives this warning no category of its own.
            warnings.filterwarnings("ignore", "Only one sample available")
            return super().fit(X, y)


class EvenNaiveBayes(GaussianNB):
    """Gaussian naive Bayes that takes every class as equally likely beforehand."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit with uniform priors."""
        self.priors = _uniform_priors(y)
        return super().fit(X, y)


class FixedLengthMLP(MLPClassifier):
    """A multilayer perceptron whose cap on epochs is its stopping rule."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit, without a warning that it has not converged."""
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return super().fit(X, y)


class MarginSVC(SVC):
    """A support vector machine with uncalibrated scores.

    Calibrating them would take inner folds that mix people.
    """

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the softmax of the margins, as (rows, classes)."""
        margins = self.decision_function(X)
        if margins.ndim == 1:
            margins = np.column_stack([-margins, margins])
        return softmax(margins, axis=1)


def _uniform_priors(y: np.ndarray) -> np.ndarray:
    n_classes = len(np.unique(y))
    return np.full(n_classes, 1 / n_classes)
