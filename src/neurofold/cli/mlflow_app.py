"""MLflow's server as `neurofold ui` runs it. MLflow finds it by an entry point in pyproject.toml.

MLflow's pages open on their view for language models, whatever the kind of experiment, and only
the browser remembers another choice. This makes model training the first choice, and the
comparison of runs the first page.
"""

import json
import os
from typing import Any

FIRST_PAGE = "NEUROFOLD_UI_FIRST_PAGE"  # the variable by which the command tells its server
_CHOOSE_TRAINING = """localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"'"""


def create_app() -> Any:
    """Return MLflow's application, with one script added to its page."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    pages.after_request(_add_script)
    return app


def _add_script(response: Any) -> Any:
    """Put the script that chooses the view and the first page at the head of MLflow's page."""
    from flask import request

    if request.path == "/" and response.status_code == 200:
        first_page = json.dumps(os.environ.get(FIRST_PAGE, ""))
        script = f"{_CHOOSE_TRAINING}; if (!location.hash) location.hash = {first_page}"
        head = f"<head><script>{script}</script>".encode()
        response.direct_passthrough = False
        response.set_data(response.get_data().replace(b"<head>", head, 1))
    return response
