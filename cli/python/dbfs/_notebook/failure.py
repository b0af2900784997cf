"""How a cell's failure is told."""

import re
import sys
import traceback
from pathlib import Path

from .._errors import ExecutionError
from .unbuilt import unbuilt

PACKAGE = f"{Path(__file__).parents[1]}/"


class LineError(ExecutionError):
    """A failure at a line of the cell that is running."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, ExecutionError) else in_place_of(error) or _cause(error)


def in_place_of(error: BaseException) -> str | None:
    """A sentence that says all, so that neither the error nor its traceback need be shown."""
    return None if isinstance(error, ExecutionError) else unbuilt(_cause(error))


def _cause(error: BaseException) -> str:
    """Without the stack of the JVM, which Spark's errors carry in their text."""
    java = getattr(error, "java_exception", None)
    text = str(java.toString() if java else error.msg if isinstance(error, SyntaxError) else error)
    text = re.split(r"\n\tat |\n\nJVM stacktrace:", text)[0].strip()
    # What a task raises comes wrapped, as the end of its worker's traceback.
    if in_task := re.findall(r"Traceback \(most recent call last\):\n(?: .*\n)+(\S.*)", text):
        return str(in_task[-1])
    if java:
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def print_traceback(error: BaseException) -> None:
    """Without the frames of dbfs itself."""
    whole = traceback.TracebackException.from_exception(error)
    part: traceback.TracebackException | None = whole
    while part:
        part.stack[:] = [frame for frame in part.stack if not frame.filename.startswith(PACKAGE)]
        part = part.__cause__ or part.__context__
    sys.stdout.flush()
    print("".join(whole.format()), end="", file=sys.stderr)
