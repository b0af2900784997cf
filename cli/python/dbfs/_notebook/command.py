"""`dbfs run`, once it has found a Python. The arguments come as JSON, on a socket that closes when the command ends."""

import io
import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from .._errors import ExecutionError
from .child import Child
from .parent import Outcome, Task, end_with_peer
from .redaction import redactor
from .time_zone import use_time_zone

SOCKET = 3
WRONG_USAGE = 2
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def main() -> None:
    with open(SOCKET, "rb", closefd=False) as socket:
        request = json.loads(socket.readline())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        use_time_zone()
    except ExecutionError as error:
        print(error, file=sys.stderr)
        sys.exit(WRONG_USAGE)
    redactor.enabled = True
    outcome = _run(Child(Task(Path(request["notebook"]), request["parameters"], 0)))
    if outcome.failure is not None:
        print(redactor.redact(outcome.failure), file=sys.stderr, flush=True)
    # Python's own exit would try again to write what a closed pipe has refused.
    os._exit(0 if outcome.failure is None else 1)


def _run(child: Child) -> Outcome:
    try:
        for number in SIGNALS:
            signal.signal(number, _interrupt)
        end_with_peer(SOCKET, os.getpid())
        outcome = child.run()
        if outcome.value is not None:
            with suppress(BrokenPipeError):
                print(redactor.redact(outcome.value), flush=True)
    except KeyboardInterrupt:
        return Outcome(failure=f"{child.place} was interrupted.")
    except OSError as error:
        return Outcome(failure=f"The notebook's output could not be written: {error.strerror}.")
    return outcome


def _interrupt(*_: object) -> None:
    # Ctrl-C comes twice, from the terminal and from the command, and the second must not cut the clearing up short.
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
