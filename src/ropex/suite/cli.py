"""The `ropex` command."""

import contextlib
import errno
import gc
import os
import re
import signal
import sys
from typing import Any

from ropex.errors import RopexError, causes, suggestion
from ropex.suite import secrets, terminal
from ropex.suite.files import StorageError

# Replications and sweeps use the cores. Threads inside BLAS would fight them, and change the rounding.
_BLAS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_CANNOT_WRITE = (errno.EACCES, errno.ENOTDIR, errno.ENOSPC, errno.EROFS, errno.EDQUOT)


def main() -> None:
    for name in _BLAS:
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with_traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Makes Hydra raise, so that errors are worded here.
    try:
        code = _run(sys.argv[1:])
    except KeyboardInterrupt:
        terminal.fail("interrupted. The same command with resume=true continues from here")
        code = 130
    except BrokenPipeError:  # Whatever read the output has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    except Exception as error:
        if with_traceback:
            raise
        terminal.fail(_explain(error))
        code = 1
    gc.freeze()  # Spares the exit a walk over all the objects of MLflow and Numba.
    sys.exit(code)


def _run(arguments: list[str]) -> int:
    if arguments[:1] == ["upload"]:
        from ropex.suite.upload import upload

        return upload(arguments[1:])
    import hydra

    from ropex.suite.schema import CONF, set_slurm_defaults
    from ropex.suite.task import Failure, task

    set_slurm_defaults()
    sys.argv[1:] = (_quoted(secrets.hide_in_argument(argument)) for argument in _with_implied(arguments))
    try:
        hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(task)()
        return 0
    except Failure as failure:
        error = failure.__cause__
    assert error is not None
    raise error


def _with_implied(arguments: list[str]) -> list[str]:
    """A policy asks for R-OpEx, as in `ropex.solve`. A program's own choice of method would drop it in silence."""
    groups = {argument.partition("=")[0].lstrip("+").split(".")[0]: argument for argument in arguments}
    programs = [i for i, argument in enumerate(arguments) if re.fullmatch(r"problem=(.*,)?program(,.*)?", argument)]
    if not programs or "policy" not in groups or {"method", "experiment"} & set(groups):
        return arguments
    return [*arguments[: programs[0]], "method=ropex", *arguments[programs[0] :]]


def _quoted(argument: str) -> str:
    """Hydra's grammar takes accents only inside quotes, which a path should not need."""
    key, _, value = argument.partition("=")
    return argument if value.isascii() or key.startswith("-") or set(value) & set(",[]{}'\"") else f"{key}='{value}'"


def _explain(error: BaseException) -> str:
    from hydra.errors import HydraException, MissingConfigException
    from omegaconf.errors import OmegaConfBaseException, ValidationError

    from ropex.suite.job import describe

    if isinstance(error, RopexError):
        return str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return f"{group or 'config'}: {option!r} is not known. {suggestion(option, error.options or [])}"
    cause: Any = next((link for link in causes(error) if isinstance(link, OmegaConfBaseException)), None)
    if isinstance(cause, ValidationError):
        return f"{cause.full_key}: {_type_mismatch(str(cause).splitlines()[0])}"
    if cause is not None and " not in " in str(cause):
        with contextlib.suppress(AttributeError):
            keys = [key for key in cause.parent_node if key not in ("hydra", "_target_")]
            return f"{cause.full_key}: is not a key. {suggestion(str(cause.key), keys)}"
    if isinstance(error, HydraException | OmegaConfBaseException):
        text = str(error).split("\nSee https")[0]
        if "Ambiguous value" in text:
            return f"{text.splitlines()[0]}. Add -m to sweep over the values, or put them in quotes"
        if "arsing override" in text or re.search("viable|extraneous|mismatched|Lexer|EQUAL", text):
            return f"{text}\nOverrides are key=value. Quote a value with special characters: \"key='a b'\""
        return text
    if isinstance(error, OSError) and error.errno in _CANNOT_WRITE:
        return str(StorageError(error.filename or "the run folder", error))
    return f"{describe(error)}. HYDRA_FULL_ERROR=1 shows the traceback"


def _type_mismatch(message: str) -> str:
    for word, allowed in (
        ("Union[int, float", "a whole number"),
        ("Integer", "a whole number"),
        ("Float", "a number"),
        ("bool", "true or false"),
    ):
        if word in message and (value := re.search(r"Value '?(.*?)'? (of type|is not)", message)):
            return f"must be {allowed}, got {value[1]!r}"
    return message
