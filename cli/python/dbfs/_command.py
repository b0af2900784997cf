"""Runs a file command in the daemon, and answers its callbacks. daemon/files/protocol.ts describes both."""

import errno
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from io import BytesIO
from typing import Any, NamedTuple

from ._disk import Disk
from ._errors import ExecutionError, PathNotFoundError
from ._transport import CHUNK_BYTES, Frames, Json, Transport

# The daemon copies 8 files at a time, and each can have a call under way at both ends.
THREADS = 16


class Outcome(NamedTuple):
    result: bool
    rows: list[Json]
    output: bytearray


def run_command(transport: Transport, command: Json, options: Callable[[], Json], contents: bytes = b"") -> Outcome:
    disk, unsent, output = Disk(), BytesIO(contents), bytearray()
    rows: list[Json] = []
    with ExitStack() as stack:
        # They end in the opposite order: the connection, which ends the command, then the calls under way.
        stack.callback(disk.close_all)
        pool = stack.enter_context(ThreadPoolExecutor(THREADS))
        frames = stack.enter_context(transport.frames("/api/dbfs/fs/command", command))
        while True:
            message, data = frames.receive()
            match message:
                case {"result": result}:
                    return Outcome(result, rows, output)
                case {"error": {"error_code": "RESOURCE_DOES_NOT_EXIST", "message": text}}:
                    raise PathNotFoundError(text)
                case {"error": {"error_code": code, "message": text}}:
                    raise ExecutionError(text, code)
                case {"method": "options", "id": id}:
                    # In the caller's thread, to which Spark's active session belongs.
                    frames.send({"id": id, "result": options()})
                case {"method": "input", "id": id}:
                    frames.send({"id": id}, unsent.read(CHUNK_BYTES))
                case {"method": "output", "id": id}:
                    output += data
                    frames.send({"id": id})
                case {"method": "rows", "id": id, "args": [page]}:
                    rows += page
                    frames.send({"id": id})
                case {"method": "prompt", "id": id, "args": [text]}:
                    print(text, file=sys.stderr, flush=True)
                    frames.send({"id": id})
                case {"method": method, "id": id, "args": args}:
                    pool.submit(
                        _answer, frames, id, getattr(disk, method), [*args, data] if method == "write" else args
                    )


def _answer(frames: Frames, id: int, method: Callable[..., object], args: list[Any]) -> None:
    try:
        answer = method(*args)
        result, data = answer if isinstance(answer, tuple) else (answer, b"")
        frames.send({"id": id, "result": result}, data)
    except Exception as error:
        name = errno.errorcode.get(getattr(error, "errno", None) or errno.EIO, "EIO")
        frames.send({"id": id, "error": {"errno": name, "reason": getattr(error, "strerror", None) or str(error)}})
