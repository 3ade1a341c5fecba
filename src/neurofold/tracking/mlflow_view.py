"""The view of MLflow's table of runs that compares methods: the score columns shown, and the best run first."""

import json
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow import MlflowClient

_KEY = "neurofold"
_COLUMNS = {
    "attributes": ("Dataset",),
    "metrics": (
        "balanced_accuracy",
        "adjusted_balanced_accuracy",
        "sensitivity",
        "specificity",
        "subject_n",
    ),
    "tags": ("conclusion",),
    "params": ("seed",),
}
_VIEW = {
    "selectedColumns": [f"{kind}.`{name}`" for kind, names in _COLUMNS.items() for name in names],
    "orderByKey": "metrics.`balanced_accuracy`",
    "orderByAsc": False,
}
# MLflow reads this tag of an experiment when the link has `viewStateShareKey`.
VIEW_TAG = {f"mlflow.sharedViewState.{_KEY}": json.dumps(_VIEW)}


def comparison_page(client: "MlflowClient") -> str:
    """The link to this view, from `#` on, for the experiment with the latest run. Empty if there is no run."""
    experiments = {
        experiment.experiment_id: experiment for experiment in client.search_experiments()
    }
    latest = client.search_runs(list(experiments), max_results=1, order_by=["start_time DESC"])
    if not latest:
        return ""
    for experiment_id in experiments:  # those of an earlier release lack the view
        for name, view in VIEW_TAG.items() - experiments[experiment_id].tags.items():
            client.set_experiment_tag(experiment_id, name, view)
    return f"#/experiments/{latest[0].info.experiment_id}/runs?viewStateShareKey={_KEY}"
