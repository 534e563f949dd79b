"""Any error in one line that names the key at fault."""

import contextlib
import errno
import re

from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException, ValidationError

from ropex.errors import RopexError, causes, suggestion
from ropex.suite.failures import describe
from ropex.suite.files import StorageError

_CANNOT_WRITE = (errno.EACCES, errno.ENOTDIR, errno.ENOSPC, errno.EROFS, errno.EDQUOT)


def explain(error: BaseException) -> str:
    if isinstance(error, RopexError):
        return str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return f"{group or 'config'}: {option!r} is not known. {suggestion(option, error.options or [])}"
    cause = next((link for link in causes(error) if isinstance(link, OmegaConfBaseException)), None)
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
        if word in message and (value := re.search(r"Value '?(.*?)'? (of type|is not|is incompatible)", message)):
            return f"must be {allowed}, got {value[1]!r}"
    return message
