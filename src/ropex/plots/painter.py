"""Drawing convergence.png in a second process, which loads Matplotlib while the first loads the solver."""

import contextlib
import io
import pickle
import subprocess
import sys
from typing import Any


def convergence_png(*arguments: Any) -> bytes:
    """Those of `draw_convergence`, after its file."""
    from ropex.plots.runs import draw_convergence

    draw_convergence(file := io.BytesIO(), *arguments)
    return file.getvalue()


class Painter:
    """Draws one figure. It draws in this process if that has Matplotlib already, or the second one fails."""

    def __init__(self, in_second_process: bool) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        if in_second_process and "matplotlib.figure" not in sys.modules:
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            with contextlib.suppress(OSError):  # -P keeps the user's own modules off its path.
                self._process = subprocess.Popen([sys.executable, "-P", "-m", __name__], **pipes)

    def convergence_png(self, *arguments: Any) -> bytes:
        process, self._process = self._process, None
        if process is not None:
            picture = process.communicate(pickle.dumps(arguments))[0]
            if process.returncode == 0 and picture.startswith(b"\x89PNG"):
                return picture
        return convergence_png(*arguments)

    def close(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()


def _serve() -> None:
    import gc
    import os

    import numpy as np

    gc.disable()
    points = np.array([1.0, 10.0])  # A first figure loads the fonts, and makes the axes that most runs need.
    convergence_png("", points, dict.fromkeys(("optimality_gap", "feasibility_gap"), points[:, None]), {})
    sys.stdout.buffer.write(convergence_png(*pickle.load(sys.stdin.buffer)))
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
