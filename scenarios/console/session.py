"""The loop's end of the console. Serving and encoding happen in another process, with its own interpreter lock."""

import contextlib
import dataclasses
import os
import queue
import secrets
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any, Self

import msgspec

from emulators.faults.base import Fault
from emulators.world import Frame
from hil.errors import InputError, RunError
from hil.messages import Centroids
from hil.plugins import import_extra
from scenarios.console.commands import Clear, Command, Inject, Pace
from scenarios.console.feed import Feed, pixels
from scenarios.console.injecting import Injector
from scenarios.console.pipes import Outbox, packet, packets
from scenarios.console.saving import save_scenario
from scenarios.running.result import Result
from scenarios.running.run import Run

# A little under the tenth of a second at which watchers are called in real time.
_TICK_S = 0.08
_GOODBYE_S = 3.0


class Session:
    """Enter it before the run is executed. `address` is then the page's, with its token."""

    def __init__(self, run: Run, port: int = 0, paused: bool = False) -> None:
        for module in ("starlette", "uvicorn", "tomli_w"):
            import_extra(module, "console")
        try:
            run.set_pace(run.pacer.speed, paused)
        except InputError as error:
            raise InputError(f"--paused: {error}") from error
        self._run, self._port = run, port
        self._feed, self._injector = Feed(run), Injector(run)
        self._commands: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._ticked = 0.0
        self._framed: dict[str, float] = {}
        self._lost = False
        self.address = ""
        self.saved: Path | None = None
        """The scenario that `conclude` wrote, if any fault was injected or cleared."""

    def __enter__(self) -> Self:
        # The working folder is kept off the server's path, and Ctrl-C from the server: it stops when its pipe closes.
        paths = filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])])
        self.server = subprocess.Popen(
            [sys.executable, "-P", "-m", "scenarios.console.server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,
        )
        assert self.server.stdin
        self._outbox = Outbox(self.server.stdin.write, self.server.stdin.flush)
        try:
            self._open()
        except BaseException:
            self.__exit__()
            raise
        return self

    def _open(self) -> None:
        assert self.server.stdout
        token = secrets.token_urlsafe(24)
        description = self._feed.description() | {"menu": self._injector.menu()}
        self._outbox.send(packet("open", {"token": token, "port": self._port, "description": description}))
        self._send_scenario()
        self._replies = packets(self.server.stdout)
        subject, content = next(self._replies, ("lost", None))
        if subject == "refused":
            raise InputError(f"the console cannot listen on port {self._port}: {content}")
        if subject == "lost":
            raise RunError("the console's server did not start")
        self.address = f"http://127.0.0.1:{content}/?token={token}"
        threading.Thread(target=self._listen, name="console commands", daemon=True).start()
        self._run.watchers.append(self._watch)
        self._run.assembly.world.frame_watchers.append(self._take_frame)

    def __exit__(self, *_: object) -> None:
        self._outbox.send(packet("close", None))
        self._outbox.close(_GOODBYE_S)
        try:
            self.server.wait(_GOODBYE_S)
        except subprocess.TimeoutExpired:
            self.server.kill()
            self.server.wait()
        for pipe in filter(None, (self.server.stdin, self.server.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()

    def conclude(self, result: Result) -> Result:
        """Show the verdict on the page, and save the scenario if its faults were changed."""
        self._send_tick()
        self._outbox.send(packet("verdict", {"headline": result.headline, "passed": result.passed}))
        if self._injector.changes and result.folder:
            self.saved = save_scenario(self._run.scenario_tables(), result.folder)
        lost = ["console: its server stopped during the run"] if self._lost else []
        return dataclasses.replace(result, warnings=result.warnings + lost)

    def _listen(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            for _, numbered in self._replies:
                self._commands.put(numbered)
        self._lost = True

    def _watch(self, run: Run) -> None:
        if self._lost:
            # Nobody is left to resume it.
            run.set_pace(run.pacer.speed)
            return
        # One at a time, so that a flood of commands cannot hold the loop.
        if not self._commands.empty():
            number, command = self._commands.get()
            refusal = self._obey(msgspec.convert(command, Command))
            self._send_tick()
            self._outbox.send(packet("reply", (number, refusal)))
        elif time.monotonic() - self._ticked > _TICK_S and not self._outbox.behind:
            self._send_tick()

    def _obey(self, command: Command) -> str | None:
        """Why not, if it is refused."""
        try:
            match command:
                case Pace():
                    self._run.set_pace(command.speed, command.paused)
                    return None
                case Inject():
                    self._injector.inject(command.kind, command.on, command.settings)
                case Clear():
                    self._injector.clear(command.name)
        except InputError as error:
            return str(error)
        self._send_scenario()
        return None

    def _send_scenario(self) -> None:
        self._outbox.send(packet("scenario", self._run.scenario_tables()))

    def _send_tick(self) -> None:
        self._ticked = time.monotonic()
        faults = self._run.assembly.of_type(Fault)
        clearable = [fault.name for fault in faults if not self._injector.why_it_stays(fault)]
        self._outbox.send(packet("tick", self._feed.tick() | {"clearable": clearable}))

    def _take_frame(self, frame: Frame, found: Centroids) -> None:
        now = time.monotonic()
        if now - self._framed.get(found.source, 0.0) > _TICK_S and not self._outbox.behind:
            self._framed[found.source] = now
            self._outbox.send(packet("frame", (found.source, frame.shape, frame.ravel().data, pixels(found))))
