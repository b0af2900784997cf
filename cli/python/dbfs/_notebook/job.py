"""The process in which one notebook runs."""

import io
import os
import sys
import types
from contextlib import closing, suppress

from .. import dbutils
from .._display import printable
from .._errors import ExecutionError
from .export import read_export
from .interpreter import Interpreter
from .lazy_spark import lazy_spark
from .parent import CellStarted, Outcome, Task, parent
from .screen import Screen
from .workflow import NotebookExit, running


def main() -> None:
    task = parent.connect(int(sys.argv[1]))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    try:
        outcome = _run(task)
    except ExecutionError as error:
        outcome = Outcome(failure=str(error))
    lazy_spark.stop()
    parent.tell(outcome)


def _run(task: Task) -> Outcome:
    export = read_export(task.path)
    # As on Databricks, the files beside a notebook can be opened and imported.
    os.chdir(task.path.parent)
    sys.path.append(str(task.path.parent))
    sys.argv = [str(task.path)]
    os.environ.setdefault("MPLBACKEND", "agg")
    # What cells define must be in `__main__`, for pickle to find it and for Spark to ship it.
    module = sys.modules["__main__"] = types.ModuleType("__main__")
    dbutils.widgets._parameters.update(task.parameters)
    running.paths.append(task.path)
    with closing(Interpreter(vars(module), Screen(), dbutils)) as interpreter:
        with suppress(NotebookExit):
            interpreter.run_cells(export)
        parent.tell(CellStarted(f"A stream of {task.path.name}"))
        lazy_spark.await_streams()
    if task.depth == 0 and (unread := [name for name in task.parameters if name not in dbutils.widgets._read]):
        print(f"Note: The notebook never read --param {printable(', '.join(unread))}.", file=sys.stderr)
    return Outcome(value=running.exit_value)
