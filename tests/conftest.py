import gc
import os
import platform
import signal

os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DVC_NO_ANALYTICS="1", OPENBLAS_NUM_THREADS="1")
if platform.machine() == "x86_64":  # Cases that were picked to reach a guard do so by their rounding.
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ.pop("MLFLOW_EXPERIMENT_NAME", None)

import pytest
from helpers import Shell
from hypothesis import settings
from hypothesis.internal.conjecture import providers

# A background job starts with Ctrl-C ignored, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(50_000)  # At the default, much time goes to looking for garbage among the libraries' modules.
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever modules are loaded, and has no setting against that. A test's
# examples would then change with any edit of the source, and with the tests that ran before it.
providers.is_local_module_file = lambda _: False


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.close()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Carry out `slow_but`. Tests that start processes take longest and go first, so that the workers end together."""
    for item in items:
        if (quick := item.get_closest_marker("slow_but")) and item.callspec.id not in quick.args:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: ("project" not in item.fixturenames, "shell" not in item.fixturenames))


def pytest_collection_finish():
    gc.freeze()
