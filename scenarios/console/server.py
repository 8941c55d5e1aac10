"""The console's web server: a process that hears the run on its input, and passes commands to it on its output."""

import asyncio
import contextlib
import itertools
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from scenarios.console.board import Board
from scenarios.console.commands import Command
from scenarios.console.pipes import packet, packets

_PAGE = Path(__file__).parent / "page"
# Stated, since a system's own table of types may be wrong about scripts.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_LARGEST_COMMAND = 4096
_MOST_WAITING = 20
# At the end, a page that has asked this recently is given this long to fetch the verdict.
_LINGER_S = 1.5
_NICENESS = 10


def _tell(subject: str, content: Any) -> None:
    with contextlib.suppress(OSError):
        sys.stdout.buffer.write(packet(subject, content))
        sys.stdout.buffer.flush()


def _json(content: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, _HEADERS, "application/json")


def _refused(cause: str, status: int) -> Response:
    return _json({"error": cause}, status)


class Site:
    """The page's files are open to anyone on this machine. All about the run needs the token."""

    def __init__(self, board: Board, token: str, port: int) -> None:
        self._board, self._token = board, token.encode()
        self._hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}
        self._files = {file.name: file for file in _PAGE.iterdir() if file.suffix in _TYPES}
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[str | None]] = {}
        self._asked = -_LINGER_S
        self._told_verdict = False
        routes = [
            Route("/api/description", self._description),
            Route("/api/state/{seen:int}", self._state),
            Route("/api/command", self._command, methods=["POST"]),
            Route("/", self._file),
            Route("/{name}", self._file),
        ]
        self._server = uvicorn.Server(
            uvicorn.Config(
                Starlette(routes=routes), log_level="error", ws="none", lifespan="off", timeout_graceful_shutdown=1
            )
        )

    async def serve(self, listener: socket.socket, news: Iterator[tuple[str, Any]]) -> None:
        loop = asyncio.get_running_loop()

        def hear() -> None:
            # One at a time, so that a busy server shows at the loop's end, which then leaves ticks out.
            try:
                for subject, content in itertools.takewhile(lambda item: item[0] != "close", news):
                    asyncio.run_coroutine_threadsafe(self._take(subject, content), loop).result()
            finally:
                asyncio.run_coroutine_threadsafe(self._finish(), loop)

        threading.Thread(target=hear, daemon=True).start()
        await self._server.serve([listener])

    async def _take(self, subject: str, content: Any) -> None:
        if subject != "reply":
            self._board.take(subject, content)
        elif (waiting := self._waiting.get(content[0])) and not waiting.done():
            waiting.set_result(content[1])

    async def _finish(self) -> None:
        for number in list(self._waiting):
            await self._take("reply", (number, "the run is over"))
        if time.monotonic() - self._asked < _LINGER_S:
            until = time.monotonic() + _LINGER_S
            while not self._told_verdict and time.monotonic() < until:
                await asyncio.sleep(0.05)
        self._server.should_exit = True

    def _refusal(self, request: Request) -> Response | None:
        headers = request.headers
        # A site elsewhere can point a name of its own at this machine, but cannot hide that name.
        if headers.get("host") not in self._hosts:
            return _refused("The console answers only to 127.0.0.1 and localhost.", 403)
        if not secrets.compare_digest(headers.get("x-token", "").encode(), self._token):
            return _refused("Open the whole address that hil printed, with its token.", 403)
        if request.method == "POST" and headers.get("origin") != f"http://{headers['host']}":
            return _refused("Commands are taken only from the console's own page.", 403)
        return None

    async def _file(self, request: Request) -> Response:
        if file := self._files.get(request.path_params.get("name", "index.html")):
            return FileResponse(file, headers=_HEADERS, media_type=_TYPES[file.suffix])
        return _refused("There is no such page.", 404)

    async def _description(self, request: Request) -> Response:
        return self._refusal(request) or _json(self._board.description)

    async def _state(self, request: Request) -> Response:
        if refusal := self._refusal(request):
            return refusal
        state = self._board.since(request.path_params["seen"])
        self._asked, self._told_verdict = time.monotonic(), state["verdict"] is not None
        return _json(state)

    async def _command(self, request: Request) -> Response:
        if refusal := self._refusal(request):
            return refusal
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > _LARGEST_COMMAND:
                    return _refused("That is too long for a command.", 413)
            command = msgspec.json.decode(body, type=Command)
        except (msgspec.DecodeError, UnicodeError, RecursionError, ClientDisconnect) as error:
            return _refused(f"That is not a command: {error}", 400)
        if len(self._waiting) >= _MOST_WAITING:
            return _refused("Too many commands are waiting.", 429)
        number = next(self._numbers)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        _tell("command", (number, command))
        try:
            cause = await self._waiting[number]
        finally:
            del self._waiting[number]
        return _refused(cause, 400) if cause else _json({})


def main() -> None:
    # A reader of its own, which the interpreter does not try to close under the thread that is waiting on it.
    news = packets(os.fdopen(os.dup(sys.stdin.fileno()), "rb"))
    subject, opening = next(news, ("close", dict[str, Any]()))
    if subject != "open":
        return
    try:
        listener = socket.create_server(("127.0.0.1", opening["port"]))
    except OSError as error:
        _tell("refused", os.strerror(error.errno or 0))
        return
    port = listener.getsockname()[1]
    site = Site(Board(opening["description"]), opening["token"], port)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    _tell("listening", port)
    asyncio.run(site.serve(listener, news))


if __name__ == "__main__":
    main()
