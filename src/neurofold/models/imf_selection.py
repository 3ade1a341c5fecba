"""Rank IMFs on the training part and keep the best (Kotan et al.)."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

_MEASURES = ("hurst", "higuchi", "kurtosis")


class ImfSelector(TransformerMixin, BaseEstimator):
    """Takes columns named `imf<k>_<measure>`, among which are the scores that `selection` names."""

    def __init__(self, features: list[str], selection: str, keep: int) -> None:
        self.features = features
        self.selection = selection
        self.keep = keep

    @property
    def width(self) -> int:
        return self.keep * len(_MEASURES)

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        scores = X[:, [name.endswith(f"_{self.selection}") for name in self.features]].mean(axis=0)
        if self.keep > len(scores):
            raise ValueError(
                f"imfs_kept={self.keep} is more than the {len(scores)} IMFs that there are."
            )
        order = np.argsort(
            scores if self.selection == "psd" else -scores, kind="stable"
        )  # psd is a distance
        self.imfs_, self.scores_ = order + 1, scores[order]
        kept = [
            f"imf{number}_{measure}" for number in self.imfs_[: self.keep] for measure in _MEASURES
        ]
        self.columns_ = np.array([self.features.index(name) for name in kept])
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X[:, self.columns_]


def imf_ranking(estimator: Any) -> list[tuple[int, float]]:
    """Each IMF's number and score, best first, from a fitted pipeline that starts with the selector."""
    return [
        (int(imf), float(score))
        for imf, score in zip(estimator[0].imfs_, estimator[0].scores_, strict=True)
    ]
