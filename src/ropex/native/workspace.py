"""The memory and the random state that a group of replications runs in."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ropex.native.kernel import ENTRY, Call, Table
from ropex.native.lanes import WIDTH, aligned_zeros, lane_zeros
from ropex.native.random import bit_generator


class _Raising(Call):
    def __init__(self, bound: Call, workspace: "Workspace") -> None:
        vars(self).update(vars(bound))
        self._workspace = workspace

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        super().apply(x, out)
        error, self._workspace.error = self._workspace.error, None
        if error is not None:
            raise error


class Workspace:
    """One replication on plain floats, or up to `WIDTH` of them in lanes."""

    def __init__(self, seed: int = 0, replications: Sequence[int] = (0,), threads: int = 1) -> None:
        self.seed, self.threads = seed, threads  # A run may share its own work among this many.
        self.replications = list(replications)
        self.element = "lanes" if len(replications) > 1 else "float64"
        self.error: BaseException | None = None
        self.derailed = False  # whether a step was cut short, so that the state is not the method's
        # An incremental method writes here the term of a finite sum that it wants next.
        self.term: np.ndarray | None = None
        self.remembered: list[np.ndarray] = []

    @functools.cached_property
    def stream(self) -> np.ndarray:
        """The state that kernels draw from."""
        stream = self.vector(4)
        # Spare lanes repeat the first, so that they cannot fail where no replication does.
        owners = self.replications + self.replications[:1] * WIDTH
        for lane, replication in zip(stream.view(np.uint64).reshape(4, -1).T, owners, strict=False):
            lane[:] = bit_generator(self.seed, replication).state["state"]["state"]
        return stream

    @functools.cached_property
    def generator(self) -> np.random.Generator:
        """The generator that users' oracles draw from."""
        return np.random.Generator(bit_generator(self.seed, self.replications[0], purpose=1))

    @property
    def generator_words(self) -> np.ndarray:
        """The state of `generator`, in place, for a kernel that replays its draws."""
        address = self.generator.bit_generator.ctypes.state_address
        return np.ctypeslib.as_array((ctypes.c_int64 * 5).from_address(address))

    def vector(self, size: int, values: np.ndarray | None = None) -> np.ndarray:
        """A vector of zeros, or of `values`, for each replication."""
        vector = lane_zeros(size) if self.element == "lanes" else aligned_zeros(size)
        if values is not None:
            vector.T[:] = values
        return vector

    def remember(self, state: np.ndarray) -> np.ndarray:
        """Have checkpoints hold an array that a bound map keeps from call to call."""
        self.remembered.append(state)
        return state

    def rows(self, vector: np.ndarray) -> np.ndarray:
        """A view of a vector with one row for each replication."""
        return np.asarray(vector).reshape(len(vector), -1).T[: len(self.replications)]

    def callback(self, function: Callable[[np.ndarray], np.ndarray]) -> Call:
        """Let kernels call plain Python. An exception waits in `error`, and NaN ends the loop."""

        @functools.lru_cache(maxsize=32)
        def view(address: int, size: int) -> np.ndarray:
            return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))

        def entry(table: int, x: int, out: int, size: int) -> int:
            try:
                view(out, size)[:] = np.nan if self.error else function(view(x, size).copy())
            except BaseException as error:
                self.error = error
                view(out, size)[:] = np.nan
            return 0

        return Call(ENTRY(entry), Table())

    def raising(self, bound: Call) -> Call:
        """The same map. When Python applies it, it raises at once what a callback caught."""
        return _Raising(bound, self)

    def raise_pending(self) -> None:
        """Raise what a callback caught, if anything."""
        if self.error is not None:
            raise self.error

    def random_state(self) -> dict[str, Any]:
        """All that decides the draws to come."""
        state = self.generator.bit_generator.state
        words = [*state["state"]["state"], state["has_uint32"], state["uinteger"]]
        return {"stream": np.array(self.stream).view(np.uint64), "generator": np.array(words, np.uint64)}

    def set_random_state(self, saved: dict[str, Any]) -> None:
        """Take back what `random_state` gave."""
        self.stream.view(np.uint64)[:] = saved["stream"]
        words = saved["generator"]
        spare = {"has_uint32": int(words[4]), "uinteger": int(words[5])}
        self.generator.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": words[:4]},
            **spare,
        }
