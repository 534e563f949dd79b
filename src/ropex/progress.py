"""A progress bar for terminals and notebooks. A run that says how near its end it is also gets lines in the log."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator

REDRAW_SECONDS, LOG_SECONDS = 0.2, 5.0
BAR_WIDTH = 30  # the least, with its clocks
log = logging.getLogger("ropex")


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def has_audience() -> bool:
    """Whether a person is likely to see standard error as it is written."""
    return sys.stderr is not None and (sys.stderr.isatty() or _in_notebook())


@contextlib.contextmanager
def progress_bar(title: str, total: int, enabled: bool, delay: float = 0.0) -> Iterator[Callable[..., None]]:
    """Yields the function that moves it. It appears after `delay` seconds, and its clock runs on during a long step."""
    reached, over, started = [(0, "")], threading.Event(), time.monotonic()
    due = started + LOG_SECONDS

    def show(done: int, note: str = "") -> None:
        nonlocal due
        reached[0] = done, note
        if note and (now := time.monotonic()) >= due:
            log.info("%s: %s, after %.0f s", title, note, now - started)
            due = now + LOG_SECONDS

    if not enabled:
        yield show
        return
    drawer = threading.Thread(target=_draw, args=(title, total, reached, over, delay), daemon=True)
    drawer.start()
    try:
        yield show
    finally:
        over.set()
        drawer.join()


def description(title: str, note: str, width: int) -> str:
    """A long title gives way to the note and the bar."""
    note = f": {note}" * bool(note)
    room = max(width - BAR_WIDTH - len(note), 8)
    return (title if len(title) <= room else title[: room - 1] + "…") + note


def _draw(title: str, total: int, reached: list[tuple[int, str]], over: threading.Event, delay: float) -> None:
    if delay and over.wait(delay):
        return
    from rich import progress
    from rich.console import Console

    name, clocks = (
        progress.TextColumn("{task.description}", markup=False),
        (progress.TimeElapsedColumn(), progress.TimeRemainingColumn()),
    )
    console = Console(stderr=True, force_jupyter=False)
    bar = progress.Progress(
        name,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        *clocks,
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task, line = bar.add_task(description(title, "", console.width), total=total), ""
    # A notebook cannot move the cursor, but starts the line anew after a carriage return.
    with bar if sys.stderr.isatty() else contextlib.nullcontext():
        while not over.wait(REDRAW_SECONDS):
            done, note = reached[0]
            bar.update(task, completed=0 if note else done, description=description(title, note, console.width))
            bar.tasks[0].total = None if note else total  # Such a run's budget says nothing of its end.
            if not sys.stderr.isatty():
                with console.capture() as captured:
                    console.print(bar.get_renderable())
                line = captured.get().rstrip("\n")
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
    if line:
        print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
