"""What the command line prints. Users' text is never read as markup."""

import contextlib
import logging
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

from ropex.progress import has_audience, log, progress_bar
from ropex.suite import secrets
from ropex.suite.config.resolvers import environment_or
from ropex.suite.config.settings import DEFAULT_URI


class Filtered:
    """A stream whose text passes through a function."""

    def __init__(self, stream: TextIO, change: Callable[[str], str]) -> None:
        self._stream, self._change = stream, change

    def write(self, text: str) -> int:
        self._stream.write(self._change(text))
        return len(text)

    def flush(self) -> None:
        self._stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


def say(text: str) -> None:
    print(secrets.redact(text), flush=True)


# Whether a warning is to be printed. The jobs of a sweep print only those that none of them has printed yet.
is_new: ContextVar[Callable[[str], bool]] = ContextVar("is_new", default=lambda text: True)


def warn(text: str) -> None:
    if is_new.get()(text):
        print(f"warning: {secrets.redact(text)}", file=sys.stderr, flush=True)


def fail(text: str) -> None:
    print(f"error: {secrets.redact(text)}", file=sys.stderr, flush=True)


def shown(path: Path) -> str:
    """A path as the user would type it here."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def command(program: str, *arguments: str) -> str:
    """A command that works as printed, also when this environment is not activated."""
    own = shutil.which(program, path=str(Path(sys.executable).parent))
    words = [shown(Path(own)) if own and own != shutil.which(program) else program, *arguments]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def point_to_ui(uri: str, *sweeps: str) -> None:
    uri = secrets.hide(uri or DEFAULT_URI)
    is_default = uri == environment_or("MLFLOW_TRACKING_URI", DEFAULT_URI)
    say(f"MLflow UI:  {command('ropex', 'ui', *sweeps, *(() if is_default else ('--uri', uri)))}")


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        grid.add_column(Text(title), overflow="fold")
    for row in rows:
        grid.add_row(*(Text(secrets.redact(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 400).print(grid)


@contextlib.contextmanager
def progress(title: str, total: int, enabled: bool = True) -> Iterator[Callable[..., None]]:
    """A bar, or where there is none the run's lines of progress."""
    has_bar, handler = enabled and has_audience(), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.disabled = False  # Hydra's job logging turns existing loggers off.
    if not has_bar and not log.hasHandlers():
        log.addHandler(handler)
    try:
        with progress_bar(title, total, has_bar) as show:
            yield show
    finally:
        log.removeHandler(handler)
