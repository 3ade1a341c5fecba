import numpy as np
import pytorch_lightning as L
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from torch import nn

FLOOR = 1e-12


def power(windows):
    return windows.var(axis=-1) + FLOOR


def log_variance(windows, rate):
    return np.log(power(windows))


class NearestMean(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        self.means_ = np.stack([X[y == label].mean(axis=0) for label in self.classes_])
        return self

    def decision_function(self, X):
        distances = np.linalg.norm(X[:, None] - self.means_, axis=-1)
        return distances[:, 0] - distances[:, 1]

    def predict(self, X):
        return self.classes_[(self.decision_function(X) > 0).astype(int)]


class Tiny(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.filters = nn.Conv1d(n_chans, 2, 9)
        self.classify = nn.Linear(2, n_outputs)

    def forward(self, windows):
        return self.classify(self.filters(windows).square().mean(dim=-1).log1p())


class Smoothed(L.LightningModule):
    def __init__(self, n_chans, n_outputs, rate=0.01):
        super().__init__()
        self.save_hyperparameters()
        self.layers = Tiny(n_chans, n_outputs)

    def forward(self, windows):
        return self.layers(windows)

    def training_step(self, batch, batch_idx):
        windows, labels = batch
        loss = nn.functional.cross_entropy(self(windows), labels, label_smoothing=0.1)
        self.log("smoothed_loss", loss)
        return loss

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), self.hparams.rate, momentum=0.9)


class Dense(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.linear = nn.Linear(inputs, outputs)

    def forward(self, features):
        return self.linear(features).softmax(dim=-1)


def skorch_net(n_features, n_outputs):
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from skorch import NeuralNetClassifier

    net = NeuralNetClassifier(
        Dense,
        module__inputs=n_features,
        module__outputs=n_outputs,
        max_epochs=3,
        train_split=None,
        verbose=0,
    )
    return make_pipeline(StandardScaler(), net)
