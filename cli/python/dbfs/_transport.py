"""HTTP calls to a daemon's Unix socket."""

import json
import os
import re
import select
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlencode

from ._errors import ExecutionError

Json = dict[str, Any]

PROTOCOL = "2"
OTHER_VERSION = (
    "The running daemon is of another version of dbfs than this client; "
    'run "dbfs daemon stop" and start it again, or reinstall the client.'
)
# A daemon that is working on a reply says so every second, and one that is taking requests sets its socket's time.
SILENCE_SECONDS = 10
STALL_SECONDS = 120
CHUNK_BYTES = 1 << 20
ROOTS_HOME = Path("/var/lib/dbfs")


class _Reply(HTTPResponse):
    def begin(self) -> None:
        super().begin()
        while self.status == HTTPStatus.PROCESSING:
            if prompt := self.getheader("dbfs-prompt"):
                print(unquote(prompt), file=sys.stderr, flush=True)
            # With its headers forgotten, a response reads the next head.
            vars(self)["headers"] = None
            super().begin()


class Frames:
    """A request and its reply, both streams of frames: a line of JSON, and as many raw bytes as its "bytes" says."""

    def __init__(self, channel: socket.socket, reply: HTTPResponse) -> None:
        self._channel = channel
        self._reply = reply
        self._sending = threading.Lock()

    def send(self, message: Json, data: bytes = b"") -> None:
        """From any thread. If the connection is lost, `receive` says so."""
        with self._sending, suppress(OSError):
            self._channel.sendall(_chunk(message, data))

    def receive(self) -> tuple[Json, bytes]:
        with _connected():
            if not (line := self._reply.readline()).endswith(b"\n"):
                raise ConnectionError
            message = json.loads(line)
            # Even a read of no bytes would wait for the next chunk.
            return message, self._reply.read(message["bytes"]) if message["bytes"] else b""


class Transport:
    def __init__(self, home: str | None, cluster: str | None) -> None:
        self._home = home
        self._cluster = cluster

    def get(self, route: str, **query: str) -> Json:
        return self._json("GET", f"{route}?{urlencode(query)}", None)

    def post(self, route: str, body: Json) -> Json:
        return self._json("POST", route, json.dumps(body).encode())

    @contextmanager
    def frames(self, route: str, first: Json) -> Iterator[Frames]:
        with self._open("POST", route, _chunk(first, b""), {"transfer-encoding": "chunked"}) as (channel, reply):
            try:
                yield Frames(channel, reply)
            finally:
                # Unlike a close, this also ends another thread's send.
                with suppress(OSError):
                    channel.shutdown(socket.SHUT_RDWR)

    def _json(self, method: str, url: str, body: bytes | None) -> Json:
        with self._open(method, url, body, {}) as (_, reply), _connected():
            return dict(json.load(reply))

    @contextmanager
    def _open(
        self, method: str, url: str, body: bytes | None, headers: dict[str, str]
    ) -> Iterator[tuple[socket.socket, HTTPResponse]]:
        channel, socket_file = self._connect()
        with channel, closing(HTTPConnection("localhost")) as connection:
            connection.sock = channel
            connection.response_class = _Reply
            with _connected():
                # A daemon that has refused the request early may have stopped listening, and its reply says why.
                with suppress(BrokenPipeError):
                    connection.request(method, url, body, {**headers, "dbfs-progress": "1", "dbfs-protocol": PROTOCOL})
                _await_turn(channel, socket_file)
                reply = connection.getresponse()
            with reply:
                if reply.status >= HTTPStatus.MULTIPLE_CHOICES:
                    with _connected():
                        refusal = json.load(reply)
                    code = refusal["error_code"]
                    raise ExecutionError(OTHER_VERSION if code == "ENDPOINT_NOT_FOUND" else refusal["message"], code)
                yield channel, reply

    def _connect(self) -> tuple[socket.socket, Path]:
        cluster = self._cluster or os.environ.get("DBFS_CLUSTER") or "default"
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", cluster, re.ASCII):
            raise ExecutionError(f"{cluster!r} cannot name a cluster; use up to 64 letters, digits and _ . -")
        home = self._home or os.environ.get("DBFS_HOME") or _default_home(cluster)
        channel = socket.socket(socket.AF_UNIX)
        try:
            # Through its open folder, since a socket's address holds only 107 bytes.
            folder = os.open(Path(home, "clusters", cluster), os.O_PATH | os.O_DIRECTORY)
            try:
                channel.connect(f"/proc/self/fd/{folder}/daemon.sock")
            finally:
                os.close(folder)
        except OSError as error:
            channel.close()
            if isinstance(error, PermissionError):
                message = f"You may not use the daemon in {home}; other users need it to run with --allow-other."
                raise ExecutionError(message, "PERMISSION_DENIED") from None
            start = "dbfs daemon start" + ("" if cluster == "default" else f" --cluster {cluster}")
            message = f'The dbfs daemon is not running in {home}; run "{start}".'
            raise ExecutionError(message, "DAEMON_NOT_RUNNING") from None
        channel.settimeout(STALL_SECONDS)
        return channel, Path(home, "clusters", cluster, "daemon.sock")


def _await_turn(channel: socket.socket, socket_file: Path) -> None:
    waiting = select.poll()
    waiting.register(channel, select.POLLIN)
    while not waiting.poll(SILENCE_SECONDS * 1000):
        if abs(time.time() - socket_file.stat().st_mtime) > SILENCE_SECONDS:
            raise TimeoutError


def _chunk(message: Json, data: bytes) -> bytes:
    """One frame as a chunk of an HTTP body."""
    line = json.dumps({**message, "bytes": len(data)}).encode() + b"\n"
    return b"%x\r\n%b%b\r\n" % (len(line) + len(data), line, data)


@contextmanager
def _connected() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        message = "The dbfs daemon does not answer; if it is suspended or hung, end it and start it again."
        raise ExecutionError(message, "DAEMON_NOT_ANSWERING") from None
    except (OSError, HTTPException) as error:
        message = 'The reply of the dbfs daemon was cut short; see "dbfs daemon status" and its log.'
        raise ExecutionError(message, "CONNECTION_LOST") from error


def _default_home(cluster: str) -> Path:
    """A user who has never run this cluster gets root's, if that lets them in."""
    if os.geteuid() == 0:
        return ROOTS_HOME
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    own = (state if state.is_absolute() else Path(os.path.expanduser("~"), ".local/state")) / "dbfs"
    is_shared = os.path.exists(ROOTS_HOME / "clusters" / cluster / "daemon.sock")
    return ROOTS_HOME if is_shared and not os.path.exists(own / "clusters" / cluster) else own
