"""The classical models. Each scales its inputs where that matters, and balances classes where it can.

Parameters before the star are filled in by name; those after it are the options of conf/model/.
"""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

# All that a saved model may hold beyond what skops trusts by itself. Saved models name these, so they cannot move.
TRUSTED_TYPES = (
    "neurofold.models.estimators.EvenLDA",
    "neurofold.models.estimators.EvenNaiveBayes",
    "neurofold.models.estimators.FixedLengthMLP",
    "neurofold.models.estimators.MarginSVC",
    "neurofold.models.ensemble.PersonBalancedEnsemble",
    "neurofold.models.imf_selection.ImfSelector",
    "neurofold.models.packed_forest.PackedForest",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.tree._tree.Tree",
)


def _even_priors(y: np.ndarray) -> np.ndarray:
    count = len(np.unique(y))
    return np.full(count, 1 / count)


class EvenLDA(LinearDiscriminantAnalysis):
    """Takes every class as equally likely beforehand."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.priors = _even_priors(y)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Only one sample available")
            return super().fit(X, y)


class EvenNaiveBayes(GaussianNB):
    """Takes every class as equally likely beforehand."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.priors = _even_priors(y)
        return super().fit(X, y)


class FixedLengthMLP(MLPClassifier):
    """Trains for its number of epochs, and does not warn that it has not converged."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", ConvergenceWarning
            )  # the cap on epochs is its stopping rule
            return super().fit(X, y)


class MarginSVC(SVC):
    """Scores are the softmax of the margins. Calibrating them would take inner folds that mix people."""

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        margins = self.decision_function(X)
        return softmax(
            np.column_stack([-margins, margins]) if margins.ndim == 1 else margins, axis=1
        )


def logistic(*, C: float = 1.0) -> Any:
    """Logistic regression. A smaller `C` regularises more."""
    # At the default tolerance, where the solver happens to stop moves probabilities by 0.02.
    return make_pipeline(
        StandardScaler(), LogisticRegression(C=C, class_weight="balanced", tol=1e-7, max_iter=5000)
    )


def lda() -> Any:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage."""
    return make_pipeline(StandardScaler(), EvenLDA(solver="lsqr", shrinkage="auto"))


def knn(*, neighbors: int = 1) -> Any:
    """The vote of the nearest `neighbors`, by Euclidean distance."""
    return make_pipeline(StandardScaler(), KNeighborsClassifier(neighbors, algorithm="brute"))


def cart(random_state: int) -> Any:
    """One decision tree, grown in full."""
    return DecisionTreeClassifier(class_weight="balanced", random_state=random_state)


def naive_bayes() -> Any:
    """Gaussian naive Bayes."""
    return make_pipeline(StandardScaler(), EvenNaiveBayes())


def svm(*, C: float = 1.0) -> Any:
    """A support vector machine with a radial kernel."""
    return make_pipeline(StandardScaler(), MarginSVC(C=C, class_weight="balanced"))


def mlp(n_features: int, n_outputs: int, random_state: int) -> Any:
    """One hidden layer of sigmoids, whose size is the mean of the numbers of features and classes."""
    hidden = max(2, (n_features + n_outputs) // 2)
    network = FixedLengthMLP(
        (hidden,), "logistic", learning_rate_init=0.01, max_iter=500, random_state=random_state
    )
    return make_pipeline(StandardScaler(), network)


def random_forest(random_state: int, *, trees: int = 100) -> Any:
    """A random forest of so many `trees`."""
    return RandomForestClassifier(trees, class_weight="balanced", random_state=random_state)


def extra_trees(random_state: int, *, trees: int = 100) -> Any:
    """So many extremely randomised `trees`."""
    return ExtraTreesClassifier(trees, class_weight="balanced", random_state=random_state)
