"""MLflow's server as `ropex ui` starts it, through the entry point `mlflow.app`.

It adds a script and a style to the UI, for what a saved view cannot do, and shows a sweep's report as a page.
"""

import os
from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import FastAPI

# The variable in which `ropex ui` names the store, and the address at which a later `ropex ui` asks for that name.
STORE_VARIABLE, STORE_PATH = "ROPEX_UI_STORE", "/ropex/store"
REPORT_PATH = "/ropex/report/"
# A file from a store may be anybody's, so it gets no scripts and no access to the UI.
_CONFINED = "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def create_app() -> "FastAPI":
    from flask import Response, abort, request
    from mlflow import MlflowClient, MlflowException
    from mlflow.artifacts import load_text
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    from ropex.suite.sweeps.launch import COMPARISON

    additions = resources.files(__package__).joinpath("head.html").read_bytes()

    @pages.get(STORE_PATH)
    def store() -> Response:
        return Response(os.environ.get(STORE_VARIABLE, ""), mimetype="text/plain")

    @pages.get(f"{REPORT_PATH}<model>")
    def report(model: str) -> Response:
        try:
            client = MlflowClient(os.environ["MLFLOW_BACKEND_STORE_URI"])
            page = load_text(f"{client.get_logged_model(model).artifact_location}/{COMPARISON.page}")
        except (MlflowException, OSError):
            abort(404, "The store does not have this report. ropex compare makes it again from the sweep's folder.")
        return Response(page, headers={"Content-Security-Policy": _CONFINED, "Cache-Control": "no-store"})

    @pages.before_request
    def forget_cached_page() -> None:
        if request.path == "/":  # The browser may hold the page of a plain `mlflow ui`.
            for header in ("HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE"):
                request.environ.pop(header, None)

    @pages.after_request
    def with_defaults(response: Response) -> Response:
        if request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"<head>", b"<head>" + additions, 1))
        return response

    return app
