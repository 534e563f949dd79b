"""What a study has computed, kept by all that it came from."""

import contextlib
import hashlib
import json
import uuid
from collections import defaultdict
from pathlib import Path
from typing import Any

from ropex.suite.config.settings import Node
from ropex.suite.files import StorageError
from ropex.suite.runs.code import PACKAGE, own_digest, reached_by
from ropex.suite.runs.inputs import changed_input, targets_in, with_sortable_keys
from ropex.suite.runs.record import versions

FOLDER = "cache"


def digest(*parts: object) -> str:
    text = json.dumps([with_sortable_keys(part) for part in parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def code_of(node: Node, *own: str) -> str:
    """A digest of the user's code that a node can reach, of ropex's with the modules `own`, and of the libraries."""
    code = reached_by(*targets_in(node))
    names = (*code.own, *own) if not code.is_dynamic else ("ropex.api", "ropex.roads", *_problems(), *own)
    return digest(sorted(filter(None, code.digests.values())), own_digest(*sorted(names)), versions())


def _problems() -> list[str]:
    return [f"ropex.problems.{file.stem}" for file in (PACKAGE / "problems").iterdir()]


class Shelf:
    """One file of results, a line for each. It only grows, and a line that was cut short counts as absent.

    A result holds while the files that it read are unchanged. One that may be an accident holds for its `launch` alone.
    """

    def __init__(self, study: Path, launch: str, *identity: object) -> None:
        self._file, self._launch = study / FOLDER / f"{digest(*identity)}.txt", launch
        self._lines = defaultdict[bytes, list[bytes]](list)
        with contextlib.suppress(FileNotFoundError):
            for line in self._file.read_bytes().splitlines():
                key, _, entry = line.partition(b" ")
                self._lines[key].append(entry)

    def get(self, key: str) -> Node | None:
        for line in reversed(self._lines[key.encode()]):
            with contextlib.suppress(ValueError):
                entry = json.loads(line)
                if entry["launch"] in ("", self._launch) and changed_input(entry["inputs"]) is None:
                    return dict(entry)
        return None

    def put(self, key: str, result: Node, inputs: dict[str, str], may_be_accident: bool = False) -> Node:
        """Returns it as `get` will, with an `id` of its own."""
        facts = {"id": uuid.uuid4().hex, "inputs": inputs, "launch": self._launch * may_be_accident}
        line = json.dumps(result | facts, separators=(",", ":"), default=_plain).encode()
        try:
            with self._file.open("ab", buffering=0) as file:
                file.write(b"\n" + key.encode() + b" " + line)
        except OSError as error:
            raise StorageError(self._file, error) from None
        self._lines[key.encode()].append(line)
        return dict(json.loads(line))


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)
