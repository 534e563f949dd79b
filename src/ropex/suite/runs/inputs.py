"""The files that a result depends on: those that its config names, those that were read for it, and users' modules."""

import contextlib
import functools
import hashlib
import json
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

import ropex
from ropex.native.folder import cache_folder
from ropex.suite.config.settings import Node, Settings, decisive
from ropex.suite.runs.record import Record

_DATA = (".tntp", ".txt", ".csv", ".tsv", ".npy", ".npz", ".mat", ".mtx")
# Their readers open files in C, where Python's audit hook does not see it.
_UNSEEN = (".h5", ".hdf5", ".omx", ".nc", ".parquet", ".feather", ".mps", ".lp")
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib")

_watchers: list["Inputs"] = []
# What users' code has read in this process, as it was then. A module or a cache may serve any later job with it.
_lingering: dict[Path, str] = {}


def fingerprint(settings: Settings) -> str:
    """A digest of the config and of the files that it names outright. Stored runs hold it, so it must not change."""
    digest = hashlib.sha256(json.dumps(_with_sortable_keys(decisive(settings)), sort_keys=True, default=str).encode())
    for file in _in_fingerprint(settings["problem"]):
        digest.update(bytes.fromhex(file_digest(file)))
    return digest.hexdigest()


def _with_sortable_keys(value: object) -> object:
    if not isinstance(value, dict):
        return value
    mixed = len({type(key) for key in value}) > 1
    return {str(key) if mixed else key: _with_sortable_keys(item) for key, item in value.items()}


def _in_fingerprint(node: Node) -> Iterator[Path]:
    for name, value in node.items() if isinstance(node, dict) else ():
        if isinstance(value, dict):
            yield from _in_fingerprint(value)
        elif name == "_target_" and not str(value).startswith("ropex."):
            if source := getattr(sys.modules.get(str(value).rpartition(".")[0]), "__file__", None):
                yield Path(source)
        elif isinstance(value, str):
            yield from _files_at(value, _DATA)


def _files_at(text: str, suffixes: tuple[str, ...]) -> list[Path]:
    """The file that a value names, or the data files of the folder that it names."""
    try:
        place = Path(text)
        named = sorted(place.iterdir()) if text and place.is_dir() else [place]
        return [file for file in named if file.is_file() and (file == place or file.suffix.lower() in suffixes)]
    except (OSError, ValueError):
        return []


def _texts(value: object, key: object = None) -> Iterator[tuple[object, str]]:
    """Each string of a config, with its key."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, name)


def file_digest(file: Path) -> str:
    """The SHA-256, or an empty text if the file cannot be read."""
    try:
        status = file.stat()
        return (
            _digest(file.absolute(), (status.st_size, status.st_mtime_ns, status.st_ctime_ns)) if file.is_file() else ""
        )
    except OSError:
        return ""


@functools.lru_cache(maxsize=4096)
def _digest(file: Path, version: tuple[int, ...]) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def changed_input(record: Record) -> str | None:
    """The first input that is no longer as the run had it. A record may list ropex's own files, which are none."""
    changed = (name for name, digest in (record.inputs or {}).items() if file_digest(Path(name)) != digest)
    return next((name for name in changed if not _is_library(str(_absolute(name)))), None)


class Inputs:
    """Collects one job's inputs. All that is read while it is built counts, and later only what users' code reads."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        texts = list(_texts([settings["problem"], settings["method"]]))
        self._packages = {text.partition(".")[0] for key, text in texts if key == "_target_"} - {"ropex"}
        values = {part for key, text in texts if key != "_target_" for part in (text, text.rpartition(":")[0])}
        self._named = {_absolute(file) for value in values for file in _files_at(value, _UNSEEN)}
        self._own = {file: file_digest(file) for file in sorted(self._named)}
        self._opened: list[tuple[str, bool]] = []  # each with whether an import opened it
        self._building = False

    @contextlib.contextmanager
    def watching(self, building: bool = False) -> Iterator[None]:
        _listen()
        self._building = building
        _watchers.append(self)
        try:
            yield
        finally:
            _watchers.remove(self)
            self.digests()

    def note(self, name: str, frame: FrameType | None) -> None:
        """A file is being opened for reading, below this frame."""
        if _is_library(name) or not (self._building or self._packages):
            return
        by_user = importing = False
        while frame is not None:
            importing |= frame.f_code.co_filename.startswith("<frozen importlib")
            by_user = by_user or self._is_users(frame.f_globals)
            frame = frame.f_back
        if by_user or (self._building and not importing):
            self._opened.append((name, importing))

    def _is_users(self, module: dict[str, object]) -> bool:
        name, file = str(module.get("__name__")), module.get("__file__")
        if not isinstance(file, str) or not self._packages or name in ("__main__", "__mp_main__"):
            return False
        return name.partition(".")[0] in self._packages or not _is_library(file)

    def digests(self) -> dict[str, str]:
        """The inputs so far, each as it was when it was first seen."""
        opened, self._opened = self._opened, []
        for name, importing in dict.fromkeys(opened):
            if digest := file_digest(file := _absolute(name)):  # A temporary file is gone by now.
                if not importing:
                    self._own.setdefault(file, digest)
                if self._packages and file not in self._named:
                    _lingering.setdefault(file, digest)
        for module in list(sys.modules.values()) if self._packages else ():
            if self._is_users(members := getattr(module, "__dict__", {})):
                file = _absolute(members["__file__"])
                _lingering[file] = _lingering.get(file) or file_digest(file)
        found = (_lingering if self._packages else {}) | self._own
        return {_portable(file): digest for file, digest in sorted(found.items())}

    def changed_since(self, record: Record, written: float) -> str | None:
        """An input that differs from the record's. The first release lists none, so the files' times decide."""
        now = self.digests()
        # The fingerprint vouches for these, also where an earlier release did not read them.
        covered = {_portable(_absolute(file)) for file in _in_fingerprint(self._settings["problem"])}
        if record.inputs is None:
            unproved = (name for name in now if name not in covered and Path(name).exists())
            return next((name for name in unproved if Path(name).stat().st_mtime > written), None)
        return changed_input(record) or next(
            (n for n in map(_portable, self._own) if n not in {*record.inputs, *covered}), None
        )


@functools.cache
def _listen() -> None:
    def hook(event: str, arguments: tuple[object, ...]) -> None:
        if not _watchers or event not in ("open", "sqlite3.connect") or not isinstance(arguments[0], str | os.PathLike):
            return
        flags = arguments[2] if event == "open" else 0
        if isinstance(flags, int) and not flags & (os.O_WRONLY | os.O_CREAT):
            _watchers[-1].note(str(_absolute(arguments[0])), sys._getframe(1))

    _library_roots()
    sys.addaudithook(hook)


@functools.cache
def _library_roots() -> tuple[str, ...]:
    package = Path(ropex.__file__).parent
    roots = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), package, package.with_name("hydra_plugins"), *_SYSTEM]
    return tuple(f"{root}{os.sep}" for root in (*roots, cache_folder()) if root)


def _is_library(file: str) -> bool:
    """While it compiles, Numba reads source files by relative paths that lead through `..`."""
    return os.path.normpath(file).startswith(_library_roots()) or any(
        p in file for p in ("site-packages", "dist-packages", "__pycache__")
    )


def _absolute(file: str | os.PathLike[str]) -> Path:
    """Links stay as they are, since one may be pointed elsewhere."""
    return Path(file).absolute()


def _portable(file: Path) -> str:
    """Relative where it can be, so that a project may move."""
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)
