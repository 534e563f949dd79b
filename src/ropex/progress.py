"""A progress bar for terminals and notebooks. A run that says how near its end it is also gets lines in the log."""

import contextlib
import logging
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

REDRAW_SECONDS, LOG_SECONDS = 0.2, 5.0
LONGEST_TITLE = 30  # so that it leaves room for the rest
_COUNTED, _NOTED = "{desc} ━{bar} {percentage:3.0f}% {elapsed} {remaining}", "{desc}{postfix} {elapsed}"
log = logging.getLogger("ropex")


def has_audience() -> bool:
    """Whether a person is likely to see standard error as it is written."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


@contextlib.contextmanager
def progress_bar(title: str, total: int, enabled: bool, delay: float = 0.0) -> Iterator[Callable[..., None]]:
    """Yields the function that moves it. It appears after `delay` seconds, and its clock runs on during a long step."""
    reached, over, started = (0, ""), threading.Event(), time.monotonic()
    due = started + LOG_SECONDS

    def show(done: int, note: str = "") -> None:
        nonlocal due, reached
        reached = done, note
        if note and (now := time.monotonic()) >= due:
            log.info("%s: %s, after %.0f s", title, note, now - started)
            due = now + LOG_SECONDS

    def draw() -> None:
        from tqdm import tqdm

        name = title if len(title) <= LONGEST_TITLE else title[: LONGEST_TITLE - 1] + "…"
        columns, lines = shutil.get_terminal_size()  # To tqdm, a terminal that states no size has no room.
        look = {"ncols": columns - 1, "nrows": lines, "ascii": "─━", "bar_format": _COUNTED}
        with tqdm(desc=name, total=total, leave=False, delay=delay, miniters=0, **look) as bar:
            while not over.wait(REDRAW_SECONDS):
                done, note = reached
                bar.bar_format = _NOTED if note else _COUNTED  # Such a run's budget says nothing of its end.
                bar.set_postfix_str(note, refresh=False)
                bar.update(done - bar.n)

    drawer = threading.Thread(target=draw, daemon=True)
    if enabled:
        drawer.start()
    try:
        yield show
    finally:
        over.set()
        if enabled:
            drawer.join()
