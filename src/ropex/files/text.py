"""The one place where a user's text file is decoded."""

import gzip
import io
import math
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from ropex.errors import InputError
from ropex.runtime import memory

SIZE_LIMIT = 10**9
# Of the encodings that fit, one of these counts first: on a file of digits, guessing the language goes astray.
_LIKELY, _WIDE = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
# Marks of no width, the typographic minus, and the full-width forms of ASCII.
_PLAIN = {0xFEFF: None, 0x200B: None, 0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def at(path: Path, line: int) -> str:
    """The key of an error in a file."""
    return f"{path}, line {line}"


def plain_number(text: str) -> float:
    """A number with a decimal point, and perhaps Fortran's exponent, as in 1.0D+02. Anything else is a ValueError."""
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        return float(text.replace("_", "?").replace("D", "e").replace("d", "e"))


def _unzipped(path: Path, data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(SIZE_LIMIT + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(str(path), f"is a damaged gzip file: {error}") from None
    if len(data) > SIZE_LIMIT:
        raise InputError(str(path), "unpacks to more than 1 GB, which is the limit for a text file")
    memory.require(str(path), 12 * len(data), "reading it")
    return data


def read_lines(path: Path, unzip: bool = False, guesses: list[str] | None = None) -> list[str]:
    """The lines, whatever the encoding and the line ends. The last is empty if the file ends its last line.

    A reader that keeps names passes `guesses`, to which a warning is added if the encoding had to be guessed.
    """
    try:
        size = path.stat().st_size
        if size > SIZE_LIMIT:
            raise InputError(str(path), f"has {size / 1e9:.1f} GB, and the limit for a text file is 1 GB")
        memory.require(str(path), 12 * size, "reading it")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}") from None
    if unzip and data.startswith(b"\x1f\x8b"):
        data = _unzipped(path, data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(str(path), "is a spreadsheet or an archive, not text. Save it as CSV, or unpack it")
    matches = from_bytes(data, threshold=math.inf, cp_isolation=_LIKELY + _WIDE, preemptive_behaviour=False)
    fitting = [match for match in matches if "\0" not in str(match)]
    if not fitting:
        raise InputError(str(path), "is cut off, or is not a text file")
    match = min(fitting, key=lambda one: _LIKELY.index(one.encoding) if one.encoding in _LIKELY else len(_LIKELY))
    if guesses is not None and match.encoding in _LIKELY[1:]:  # All code pages agree on numbers and English names.
        guesses.append(f"{path.name} is not UTF-8, and was read as Windows-1252. Check the names that are not English.")
    text = str(match)
    text = (text if text.isascii() else text.translate(_PLAIN)).rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
