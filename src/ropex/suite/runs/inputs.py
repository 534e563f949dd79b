"""The files that a result depends on: those that its config names, those that were read for it, and users' modules."""

import contextlib
import functools
import hashlib
import json
import os
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from types import FrameType

from ropex.suite.config.settings import Node, Settings, decisive
from ropex.suite.runs.code import ON_IMPORT, is_library, library_roots, reached_by
from ropex.suite.runs.record import Record

_DATA = (".tntp", ".txt", ".csv", ".tsv", ".npy", ".npz", ".mat", ".mtx")
# Their readers open files in C, where Python's audit hook does not see it.
_UNSEEN = (".h5", ".hdf5", ".omx", ".nc", ".parquet", ".feather", ".mps", ".lp")

_watchers: list["Inputs"] = []
_packages = set[str]()  # those that hold a `_target_`, and so count as the user's even if they are installed
# What users' code has read in this process: by which definitions, and as it was then. A module or a cache may serve any
# later job with it.
_readers: dict[Path, set[tuple[Path, str]]] = {}
_as_first_seen: dict[Path, str] = {}


def fingerprint(settings: Settings, with_modules: bool = False) -> str:
    """A digest of the config and of the files that it names outright. Stored runs hold it, so it must not change.

    That of a record without `code` covers the whole of the problem's module.
    """
    digest = hashlib.sha256(json.dumps(with_sortable_keys(decisive(settings)), sort_keys=True, default=str).encode())
    for file in _in_fingerprint(settings["problem"], with_modules):
        digest.update(bytes.fromhex(file_digest(file)))
    return digest.hexdigest()


def with_sortable_keys(value: object) -> object:
    if not isinstance(value, dict):
        return value
    mixed = len({type(key) for key in value}) > 1
    return {str(key) if mixed else key: with_sortable_keys(item) for key, item in value.items()}


def _in_fingerprint(node: Node, with_modules: bool) -> Iterator[Path]:
    for name, value in node.items() if isinstance(node, dict) else ():
        if isinstance(value, dict):
            yield from _in_fingerprint(value, with_modules)
        elif name == "_target_" and not str(value).startswith("ropex."):
            if with_modules and (source := getattr(sys.modules.get(str(value).rpartition(".")[0]), "__file__", None)):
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


def data_named_in(node: Node) -> list[str]:
    """The files that a node names, and the data files of the folders that it names."""
    return list(map(str, _in_fingerprint(node, with_modules=False)))


def targets_in(*nodes: Node) -> list[str]:
    return sorted({text for key, text in _texts(list(nodes)) if key == "_target_"})


def changed_input(inputs: dict[str, str], but: Collection[str] = ()) -> str | None:
    """The first that is no longer as a run had it. A record may list ropex's own files, which are no inputs."""
    changed = (name for name, digest in inputs.items() if name not in but and file_digest(Path(name)) != digest)
    return next((name for name in changed if not is_library(str(_absolute(name))) or _is_in_package(name)), None)


def _is_in_package(file: str) -> bool:
    return not _packages.isdisjoint(Path(file).with_suffix("").parts)


class Inputs:
    """Collects one job's inputs. All that is read while it is built counts, and later only what users' code reads."""

    def __init__(self, problem: Node, method: Node | None = None) -> None:
        self._problem, texts = problem, list(_texts([problem, method]))
        targets = targets_in(problem, method or {})
        self._code = reached_by(*targets)
        self.code = {_portable(file): digest for file, digest in sorted(self._code.digests.items())}
        _packages.update({target.partition(".")[0] for target in targets} - {"ropex"})
        values = {part for key, text in texts if key != "_target_" for part in (text, text.rpartition(":")[0])}
        self._named = {_absolute(file) for value in values for file in _files_at(value, _UNSEEN)}
        self._own = {file: file_digest(file) for file in sorted(self._named)}
        self.opened: set[Path] = set()
        self.building = False

    @contextlib.contextmanager
    def watching(self, building: bool = False) -> Iterator[None]:
        listen()
        self.building = building
        _watchers.append(self)
        try:
            yield
        finally:
            _watchers.remove(self)
            self.digests()

    def digests(self) -> dict[str, str]:
        """The inputs so far, each as it was when it was first seen. The modules in `code` are among them."""
        opened, self.opened = self.opened, set()
        for file in sorted(opened):
            if digest := file_digest(file):  # A temporary file is gone by now.
                self._own.setdefault(file, digest)
        code, files = self._code, set(self._code.digests)
        if code.is_dynamic:
            modules = (getattr(module, "__dict__", {}) for module in list(sys.modules.values()))
            files.update(_absolute(members["__file__"]) for members in modules if _is_users(members))
        for file in (*files, *_readers):
            _as_first_seen[file] = _as_first_seen.get(file) or file_digest(file)
        files.update(file for file, readers in _readers.items() if code.is_dynamic or readers & code.definitions)
        found = {file: _as_first_seen[file] for file in files if _as_first_seen[file]} | self._own
        return {_portable(file): digest for file, digest in sorted(found.items())}

    def changed_since(self, record: Record, written: float) -> str | None:
        """An input that differs from the record's. The first release lists none, so the files' times decide."""
        now, code = self.digests(), record.code or {}
        # The fingerprint vouches for these, also where an earlier release did not read them.
        covered = {_portable(_absolute(file)) for file in _in_fingerprint(self._problem, record.code is None)}
        if record.inputs is None:
            unproved = (name for name in now if name not in covered and Path(name).exists())
            return next((name for name in unproved if Path(name).stat().st_mtime > written), None)
        edited = (name for name in code | self.code if code.get(name, "") != self.code.get(name, ""))
        new = (name for name in map(_portable, self._own) if name not in {*record.inputs, *covered, *self.code})
        return changed_input(record.inputs, but=code) or (next(edited, None) if code else None) or next(new, None)


@functools.cache
def listen() -> None:
    """From now on, note the files that are read. Call it before any of the user's modules is imported."""

    def hook(event: str, arguments: tuple[object, ...]) -> None:
        if event in ("open", "sqlite3.connect") and isinstance(arguments[0], str | os.PathLike):
            flags = arguments[2] if event == "open" else 0
            is_read = isinstance(flags, int) and not flags & (os.O_WRONLY | os.O_CREAT)
            if is_read and not is_library(str(file := _absolute(arguments[0]))):
                _note(file, sys._getframe(1))

    library_roots()
    sys.addaudithook(hook)


def _note(file: Path, frame: FrameType | None) -> None:
    """It is being opened below this frame. What an import itself reads is code, or a library's own business."""
    while frame is not None and not _is_users(frame.f_globals):
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return
        frame = frame.f_back
    if frame is not None:
        name = frame.f_code.co_qualname.partition(".")[0]
        reader = _absolute(frame.f_globals["__file__"]), ON_IMPORT if name.startswith("<") else name
        _readers.setdefault(file, set()).add(reader)
    if _watchers and (frame is not None or _watchers[-1].building):
        _watchers[-1].opened.add(file)


def _is_users(module: dict[str, object]) -> bool:
    name, file = str(module.get("__name__")), module.get("__file__")
    if not isinstance(file, str) or name in ("__main__", "__mp_main__"):
        return False
    return name.partition(".")[0] in _packages or not is_library(file)


def _absolute(file: str | os.PathLike[str]) -> Path:
    """Links stay as they are, since one may be pointed elsewhere."""
    return Path(file).absolute()


def _portable(file: Path) -> str:
    """Relative where it can be, so that a project may move."""
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)
