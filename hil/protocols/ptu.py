"""The ASCII commands of FLIR and Directed Perception pan-tilt units. Positions are steps; there is no checksum."""

import re
from typing import NamedTuple

from hil.protocols.framing import Decoder, F

BAUD = 9600
_LONGEST = 200
_COMMAND = re.compile(r"([A-Z]+)([-+]?\d{1,9})?")
_REPLY = re.compile(r"(.* )??([*!])(?: +([ -~]*))?")
_LIMIT_HIT = re.compile(r"![PT]")
_NUMBER = re.compile(r"[-+]?\d{1,9}(\.\d+)?")


class Command(NamedTuple):
    """A query has no `value`. `name` is empty for a word that cannot be a command."""

    name: str
    value: int | None = None

    @property
    def word(self) -> str:
        return self.name if self.value is None else f"{self.name}{self.value}"

    def encode(self) -> bytes:
        return f"{self.word} ".encode()


class Reply(NamedTuple):
    """`echo` is the command that this answers, if the unit echoes. `limit_hits` names the axes that met a limit."""

    ok: bool = True
    text: str = ""
    echo: str = ""
    limit_hits: str = ""

    def encode(self) -> bytes:
        hits = "".join(f"!{axis}" for axis in self.limit_hits)
        return " ".join(filter(None, (self.echo, hits + ("*" if self.ok else "!"), self.text))).encode() + b"\r\n"

    @property
    def number(self) -> float | None:
        """The one number in a terse or a verbose result."""
        numbers = [word for word in self.text.split() if _NUMBER.fullmatch(word)]
        return float(numbers[0]) if self.ok and len(numbers) == 1 else None


class _TextDecoder(Decoder[F]):
    """Cuts text at its delimiters. A piece too long to be meant is skipped up to the next delimiter."""

    PIECE: re.Pattern[bytes]

    def __init__(self) -> None:
        super().__init__()
        self._overflowed = False

    def parse(self, text: str) -> F | None:
        raise NotImplementedError

    def _scan(self, stream: bytes) -> tuple[list[tuple[F, int]], int]:
        found = []
        at = 0
        while piece := self.PIECE.match(stream, at):
            text, too_long = piece[1], self._overflowed or len(piece[1]) > _LONGEST
            frame = self.parse(text.decode("latin-1")) if text and not too_long else None
            if frame is not None:
                found.append((frame, at))
            elif text or too_long:
                self.bad_frames += 1
                self.skipped_bytes += len(text)
            at, self._overflowed = piece.end(), False
        if len(stream) - at > _LONGEST:
            self.skipped_bytes += len(stream) - at
            at, self._overflowed = len(stream), True
        return found, at


class CommandDecoder(_TextDecoder[Command]):
    PIECE = re.compile(rb"([^ \r\n]*+)[ \r\n]")

    def parse(self, text: str) -> Command:
        match = _COMMAND.fullmatch(text.upper())
        if match is None:
            return Command("")
        return Command(match[1], None if match[2] is None else int(match[2]))


class ReplyDecoder(_TextDecoder[Reply]):
    """A line ends at CR, LF or both."""

    PIECE = re.compile(rb"([^\r\n]*+)[\r\n]")

    def parse(self, text: str) -> Reply | None:
        match = _REPLY.fullmatch(_LIMIT_HIT.sub("", text).strip())
        if match is None:
            return None
        hits = "".join(hit[1] for hit in _LIMIT_HIT.findall(text))
        # Only the last word before the mark is the unit's echo: an RS-485 adapter may have put its own ahead of it.
        echo = (match[1] or "").rstrip().rpartition(" ")[2]
        return Reply(match[2] == "*", match[3] or "", echo.upper(), hits)
