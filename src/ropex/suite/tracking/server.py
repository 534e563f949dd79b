"""MLflow's server as `ropex ui` starts it, through the entry point `mlflow.app`.

MLflow 3.18 keeps in the browser, and not in the store, whether experiments open on runs or on traces. This server
chooses runs for a browser that has not chosen. A plain `mlflow ui` at the same address then finds that setting.
It also widens the list of runs until their names fit, and the titles of sections, which a saved view cannot do.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import FastAPI
    from flask import Response

_DEFAULTS = b"""<head><script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";  // Its panel would cover the charts.
setInterval(() => {  // Beside charts, the list of runs has a fixed width of about 20 letters.
    const list = document.querySelector(".react-resizable:has(.ag-root)");
    if (!list || list.dataset.widened) return;
    const names = [...list.querySelectorAll(".ag-cell a > span")];
    const lacking = Math.max(...names.map(name => name.scrollWidth - name.clientWidth));
    if (!(lacking > 0)) return;
    const wanted = list.offsetWidth + lacking + 10, most = 0.37 * innerWidth;
    list.style.minWidth = Math.min(wanted, most) + "px";
    list.dataset.widened = wanted > most ? "wrapped" : "whole";
}, 300);
</script><style>
[data-widened="wrapped"] .ag-cell a > span { white-space: normal; font-size: 11px; line-height: 12px; }
[data-testid="experiment-view-compare-runs-section-header"] > div:first-child { max-width: 75% !important; }
</style>"""


def create_app() -> "FastAPI":
    from flask import request
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    @pages.before_request
    def forget_cached_page() -> None:
        if request.path == "/":  # The browser may hold the page of a plain `mlflow ui`.
            for header in ("HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE"):
                request.environ.pop(header, None)

    @pages.after_request
    def with_defaults(response: "Response") -> "Response":
        if request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"<head>", _DEFAULTS, 1))
        return response

    return app
