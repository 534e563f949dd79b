"""A checkpoint: a NumPy .npz archive with the arrays of a driver's snapshot, and the rest as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import RopexError
from ropex.suite.files import replacing

FORMAT_VERSION = 1
Snapshot = dict[str, Any]  # nested, with whatever a method saves


class UnusableCheckpoint(RopexError):
    pass


def save(path: Path, fingerprint: str, snapshot: Snapshot) -> None:
    arrays: dict[str, Any] = {}

    def stow(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array": name}

    content = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "snapshot": snapshot}
    header = np.frombuffer(json.dumps(content, default=stow).encode(), dtype=np.uint8)
    with replacing(path, binary=True) as file:
        np.savez(file, header=header, **arrays)


def load(path: Path, fingerprint: str) -> Snapshot:
    """The snapshot. The archive's checksums reveal damage."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            text = archive["header"].tobytes()
            content = json.loads(text, object_hook=lambda d: archive[d["array"]] if set(d) == {"array"} else d)
        version, origin, snapshot = content["format_version"], content["fingerprint"], content["snapshot"]
    except MemoryError:
        raise
    except Exception as error:  # Damage surfaces as almost any error of zipfile, NumPy or json.
        raise UnusableCheckpoint(f"{path} is damaged ({type(error).__name__})") from None
    if version != FORMAT_VERSION:
        raise UnusableCheckpoint(f"{path} has format version {version}, and this ropex reads {FORMAT_VERSION}")
    if origin != fingerprint:
        raise UnusableCheckpoint(f"{path} is from another config, or from other input files")
    return snapshot
