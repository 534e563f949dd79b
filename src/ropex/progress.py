"""A progress bar for terminals and notebooks, and nothing in a log."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

REDRAW_SECONDS = 0.2


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def has_audience() -> bool:
    """Whether a person is likely to see standard error as it is written."""
    return sys.stderr is not None and (sys.stderr.isatty() or _in_notebook())


@contextlib.contextmanager
def progress_bar(title: str, total: int, enabled: bool, delay: float = 0.0) -> Iterator[Callable[[int], None]]:
    """Yields the function that moves it. It appears after `delay` seconds, and its clock runs on during a long step."""
    if not enabled:
        yield lambda done: None
        return
    reached, over = [0], threading.Event()
    drawer = threading.Thread(target=_draw, args=(title, total, reached, over, delay), daemon=True)
    drawer.start()
    try:
        yield lambda done: reached.__setitem__(0, done)
    finally:
        over.set()
        drawer.join()


def _draw(title: str, total: int, reached: list[int], over: threading.Event, delay: float) -> None:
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
    task, line = bar.add_task(title, total=total), ""
    # A notebook cannot move the cursor, but starts the line anew after a carriage return.
    with bar if sys.stderr.isatty() else contextlib.nullcontext():
        while not over.wait(REDRAW_SECONDS):
            bar.update(task, completed=reached[0])
            if not sys.stderr.isatty():
                with console.capture() as captured:
                    console.print(bar.get_renderable())
                line = captured.get().rstrip("\n")
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
    if line:
        print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
