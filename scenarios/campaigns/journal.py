"""Keeps each finished run on the disk, a line each, so that an interrupted campaign can resume."""

import os
import time
from collections.abc import Collection
from pathlib import Path

import msgspec

from hil.errors import InputError, RunError
from scenarios.campaigns.trial import Outcome
from scenarios.running.outputs import claim_folder

JOURNAL = "finished.jsonl"
_PRODUCTS = ("summary.json", "runs.csv", "report.html")
_SYNC_S = 1.0


class _Entry(msgspec.Struct):
    command: str
    case: str
    outcome: Outcome


def _decode_path(_: type, text: str) -> Path:
    return Path(text)


class Journal:
    """`kept` holds the outcomes by case identity and seed. A folder whose runs are all of other cases is refused."""

    def __init__(self, folder: Path, command: str, identities: Collection[str], overwrite: bool) -> None:
        self._path, self._command = folder / JOURNAL, command
        self._synced = time.monotonic()
        self._cut = False
        claim_folder(folder, True)
        try:
            resuming = self._path.exists() and not overwrite
            claim_folder(folder, overwrite or resuming, "report.html")
            entries = self._read() if resuming else []
            if entries and not any(entry.command == command and entry.case in identities for entry in entries):
                raise InputError(
                    f"{folder} holds the runs of another campaign, or the scenario or its files have changed since. "
                    "Choose another --out, or add --overwrite."
                )
            # They would describe other runs than the journal's, if this campaign were interrupted.
            for name in _PRODUCTS if overwrite else ():
                (folder / name).unlink(missing_ok=True)
            self._file = self._path.open("ab" if resuming else "wb", buffering=0)
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be used: {error.strerror}") from error
        self.kept = {(entry.case, entry.outcome.result.seed): entry.outcome for entry in entries}

    def add(self, identity: str, outcome: Outcome) -> None:
        line = msgspec.json.encode(_Entry(self._command, identity, outcome)) + b"\n"
        try:
            # After a line that was cut short, a new one must start afresh.
            self._file.write(b"\n" * self._cut + line)
            self._cut = False
            if time.monotonic() - self._synced > _SYNC_S:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise RunError(f"{self._path}: writing failed: {error.strerror}") from error

    def close(self) -> None:
        self._file.close()

    def _read(self) -> list[_Entry]:
        """A line that a kill or a full disk damaged is left out, and so its run is repeated."""
        decoder = msgspec.json.Decoder(_Entry, dec_hook=_decode_path)
        entries = []
        with self._path.open("rb") as file:
            for line in file:
                self._cut = not line.endswith(b"\n")
                try:
                    entries.append(decoder.decode(line))
                except (msgspec.DecodeError, UnicodeDecodeError):
                    continue
        return entries
