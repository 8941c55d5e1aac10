"""Opens a recording as a stream, whether or not it is gzipped and whatever its encoding."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from hil.errors import InputError
from hil.text import encoding_of

LARGEST_BYTES = 8_000_000_000
_BLOCK_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Numbers are the same in every code page, so a wrong guess can only misspell a name.
codecs.register_error("hil_windows", _as_windows_text)


class Stream:
    """A file in blocks. After the last, `cut` says whether it was a gzip file that ended early."""

    def __init__(self, path: Path, limit_bytes: int | None = None) -> None:
        self.path = path
        self._limit = limit_bytes or LARGEST_BYTES
        self.cut = False

    def blocks(self) -> Iterator[bytes]:
        path, unpacked = self.path, 0
        if not path.is_file():
            raise InputError(f"{path}: is {'a folder, ' * path.is_dir()}not a file")
        try:
            with path.open("rb") as raw:
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
                size = path.stat().st_size
                while block := file.read1(_BLOCK_BYTES):
                    unpacked += len(block)
                    if max(size, unpacked) > self._limit:
                        raise InputError(f"{path}: larger than the limit of {self._limit / 1e6:,g} MB")
                    yield block
        except EOFError:
            self.cut = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path}: the gzip data is damaged: {error}") from error
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error

    def text(self) -> Iterator[str]:
        """Blocks of text with plain line ends, without the padding that a power cut or DOS leaves."""
        blocks = self.blocks()
        head = next(blocks, b"")
        if head.startswith(_WORKBOOKS):
            raise InputError(f"{self.path}: is a workbook or a zip archive; save the table as CSV")
        encoding = encoding_of(head)
        decoder = codecs.getincrementaldecoder(encoding)("hil_windows" if "8" in encoding else "replace")
        held = ""
        for block in chain([head], blocks):
            text = held + decoder.decode(block)
            # Carriage returns wait for the next block, which may begin with their line feed.
            held = text[max(len(text.rstrip("\r")), len(text) - 2) :]
            text = text[: len(text) - len(held)].replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            yield text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
        yield "\n" * len(held)
