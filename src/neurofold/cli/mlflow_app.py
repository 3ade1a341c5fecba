"""MLflow's server as `neurofold ui` runs it. MLflow finds it through the entry point in pyproject.toml.

MLflow's pages open on their view for language models, whatever the kind of experiment, and only the browser
remembers another choice. This makes model training the first choice, and the comparison of runs the first page.
"""

import json
import os
from typing import Any

FIRST_PAGE = "NEUROFOLD_UI_FIRST_PAGE"  # the variable by which the command tells its server
_KEY = "mlflow.workflowType_v1"
_FIRST_CHOICE = f"""localStorage["{_KEY}"] ??= '"machine_learning"'"""


def create_app() -> Any:
    """MLflow's application, with one line added to its page."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    pages.after_request(_with_first_choice)
    return app


def _with_first_choice(response: Any) -> Any:
    from flask import request

    if request.path == "/" and response.status_code == 200:
        response.direct_passthrough = False
        first_page = json.dumps(os.environ.get(FIRST_PAGE, ""))
        script = (
            f"<script>{_FIRST_CHOICE}; if (!location.hash) location.hash = {first_page}</script>"
        )
        response.set_data(response.get_data().replace(b"<head>", b"<head>" + script.encode(), 1))
    return response
