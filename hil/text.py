"""Reading and writing text as people's editors and spreadsheets have it."""

import codecs
from pathlib import Path

from hil.errors import InputError, RunError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes mark or betray; UTF-8 if they do neither."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    for half, encoding in ((head[1:200:2], "utf-16-le"), (head[0:200:2], "utf-16-be")):
        if 2 * half.count(0) > len(half):
            return encoding
    return "utf-8"


def read_text(path: Path, limit_bytes: int) -> str:
    """A whole Unicode text file, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes / 1e6:g} MB")
    encoding = encoding_of(data)
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: not {encoding.upper()} text; save the file as UTF-8") from error


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file, or raise RunError with the cause."""
    try:
        path.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise RunError(f"{path}: writing failed: {error.strerror}") from error


def csv_text(text: str) -> str:
    """A CSV field that a spreadsheet shows as text and never runs as a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n') else text
