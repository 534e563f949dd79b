"""Keep a password or token in the tracking URI out of everything that is printed or saved."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

from ropex.suite.files import write_text

MASK = "hidden"
_URI = re.compile(r"(?P<scheme>[a-zA-Z][\w+.-]*://)(?:(?P<user>[^/\s]\S*)@)?(?P<rest>\S*)")
_SENSITIVE_KEY = r"(?:token|pass|pwd|secret|key|sig|auth|credential)[^=&;]*"
_SENSITIVE = re.compile(rf"(?i)([?&;][^=&;]*{_SENSITIVE_KEY}=)([^&;#'\"\s]+)")
_VARIABLE = "ROPEX_URI_"


def _parts(uri: str) -> tuple[str, list[str]]:
    """The URI with its secrets masked, and the secrets."""
    match = _URI.fullmatch(uri)
    if not match or match["scheme"].startswith(("sqlite", "file")):
        return uri, []
    user, rest = match["user"], match["rest"]
    found = [value for _, value in _SENSITIVE.findall(rest)]
    if user:  # A name without a password is taken for a token.
        found.append(user.partition(":")[2] or user.rstrip(":"))
    masked = match["scheme"] + (f"{MASK}@" if user else "") + _SENSITIVE.sub(rf"\g<1>{MASK}", rest)
    return masked, [secret for secret in found if secret != MASK]


def _variable(masked: str) -> str:
    return _VARIABLE + hashlib.sha256(masked.encode()).hexdigest()[:12].upper()


def hide(uri: str, replace: bool = True) -> str:
    """Mask a URI, and keep the original in the environment, which workers and cluster jobs inherit."""
    masked, found = _parts(uri)
    if found and (replace or _variable(masked) not in os.environ):
        os.environ[_variable(masked)] = uri
    return masked


def reveal(masked: str) -> str:
    """The URI that `hide` was given, or the one in MLflow's variable if that is masked alike."""
    hide(os.environ.get("MLFLOW_TRACKING_URI", ""), replace=False)
    return os.environ.get(_variable(masked), masked)


def hide_in_argument(argument: str) -> str:
    """Mask `tracking.uri=...` before Hydra sees it, since Hydra logs and saves its arguments."""
    key, _, value = argument.partition("=")
    bare = value[1:-1] if value[:1] in ("'", '"') and value[-1] == value[0] else value
    if key.lstrip("+") != "tracking.uri" or not _parts(bare)[1]:
        return argument
    return f"{key}='{hide(bare)}'"


def _hidden() -> Iterator[tuple[str, str, set[str]]]:
    """Each URI that `hide` has seen, its masked form, and its secrets as typed and as decoded."""
    for name, uri in os.environ.items():
        if name.startswith(_VARIABLE):
            masked, found = _parts(uri)
            yield uri, masked, {*found, *map(unquote, found)}


def redact(text: str) -> str:
    """Text without those secrets, where they stand as in a URI. A password may also be a word, as postgres is."""
    for uri, masked, found in _hidden():
        text = text.replace(uri, masked)
        for secret in map(re.escape, found):
            text = re.sub(rf"(?:(?<=:)|(?<=//)){secret}(?=@)", MASK, text)
            text = re.sub(rf"((?i:{_SENSITIVE_KEY})=){secret}(?![\w%-])", rf"\g<1>{MASK}", text)
    return text


def redact_foreign(text: str) -> str:
    """Another program's error may quote a secret on its own. One that the masked URI shows anyway is left."""
    text = redact(text)
    for _, masked, found in _hidden():
        for secret in (secret for secret in found if len(secret) >= 8 and secret not in masked):
            text = text.replace(secret, MASK)
    return text


def mask_uris(text: str) -> str:
    """Text with every URI in it masked, for output that others compose."""
    return redact(_URI.sub(lambda match: _parts(match[0])[0], text)) if "://" in text else text


def scrub(files: Iterable[Path]) -> None:
    """Redact files that Hydra wrote, for a secret that came from a config file."""
    for file in files:
        with contextlib.suppress(FileNotFoundError):
            text = file.read_text(encoding="utf-8")
            if (clean := redact(text)) != text:
                write_text(file, clean)
