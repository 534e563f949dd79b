"""Keep a password or token in the tracking URI out of everything that is printed or saved."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from ropex.suite.files import write_text

MASK = "hidden"
_URI = re.compile(r"(?P<scheme>[a-zA-Z][\w+.-]*://)(?:(?P<user>[^/\s]\S*)@)?(?P<rest>\S*)")
_SENSITIVE = re.compile(r"(?i)([?&;][^=&;]*(?:token|pass|pwd|secret|key|sig|auth|credential)[^=&;]*=)([^&;#'\"\s]+)")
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


def redact(text: str) -> str:
    """Text without any secret that `hide` has seen."""
    for name, uri in os.environ.items():
        if name.startswith(_VARIABLE):
            masked, found = _parts(uri)
            text = text.replace(uri, masked)
            for secret in {*found, *map(unquote, found)}:
                # Within its delimiters only, so that a short password does not garble other words.
                edges = (r"(?<=[:=/])", r"(?=[@&;\s'\")]|$)") if len(secret) < 8 else ("", "")
                text = re.sub(edges[0] + re.escape(secret) + edges[1], MASK, text)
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
