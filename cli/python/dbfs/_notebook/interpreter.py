"""Runs cells, each in its language, in one namespace."""

import os
import re
import shlex
import sys
from collections.abc import Callable

from .._dbutils import DBUtils
from .._display import printable
from .._errors import ExecutionError
from .after_import import after_import
from .cells import Cell
from .export import Export, find_export, read_export
from .failure import LineError, describe
from .fs_cell import run_fs
from .lazy_spark import lazy_spark
from .parent import CellStarted, parent
from .python_cell import PythonCells
from .redaction import redactor
from .runtime_modules import provide_modules
from .scala_cell import ScalaCells
from .screen import Screen
from .shell_cell import run_shell
from .spark_start import start_session
from .sql_cell import give_widgets_to_sql, run_sql
from .workflow import NotebookExit, running

# The magics of Databricks and of other notebooks that IPython would only call unknown.
FOREIGN_MAGICS = ("r", "sparkr", "conda", "tensorboard", "sparksql", "pyspark", "spark", "configure")


class Interpreter:
    def __init__(self, namespace: dict[str, object], screen: Screen, dbutils: DBUtils) -> None:
        self._namespace = namespace
        self._screen = screen
        self._dbutils = dbutils
        self._scala = ScalaCells(dbutils, screen)
        self.magics: dict[str, Callable[[str], None]] = {
            "fs": lambda body: run_fs(body, dbutils.fs, screen),
            "md": self._markdown,
            "md-sandbox": self._markdown,
            "run": self._include,
            "scala": self._scala.run,
            "sh": run_shell,
            "sql": self._sql,
        }
        redactor.enabled = True
        names = dict(
            lazy_spark.install(lambda: start_session(dbutils), screen.display),
            dbutils=dbutils,
            display=screen.display,
            displayHTML=screen.html,
            getArgument=dbutils.widgets.getArgument,
        )
        after_import("pyspark", lambda pyspark: give_widgets_to_sql(pyspark, dbutils.widgets))
        namespace.update(names)
        provide_modules(names)
        self._python = PythonCells(namespace, screen)

    def run_cells(self, export: Export) -> None:
        name = printable(os.path.relpath(export.path, running.folders()[0]))
        self._dbutils.widgets._saved.update(export.widgets)
        for cell in export.cells:
            place = f"Cell {cell.number} of {name}" + (f' ("{printable(cell.title)}")' if cell.title else "")
            parent.tell(CellStarted(place))
            try:
                self._run_cell(cell, f"<{name}, cell {cell.number}>")
            except Exception as error:
                line = error.line if isinstance(error, LineError) else 1
                in_file = f" (line {cell.file_line + line - 1} of the file)" if cell.file_line else ""
                raise ExecutionError(f"{place} failed at line {line}{in_file}: {describe(error)}") from None
            finally:
                sys.stdout.flush()
            # A bare `except:` catches the exit, but the cells after it still do not run.
            if running.exit_value is not None:
                raise NotebookExit(running.exit_value)
            if running.restart_wanted and parent.task:
                running.restart_wanted = False
                self._python.forget()

    def close(self) -> None:
        self._scala.close()

    def _run_cell(self, cell: Cell, filename: str) -> None:
        language = cell.magic or cell.language
        if cell.flaw:
            raise ExecutionError(cell.flaw)
        if not cell.text.strip() or language == "skip":
            return
        if language in self.magics:
            self.magics[language](cell.body)
        elif language in ("python", "py"):
            self._python.run(cell.body, filename)
        elif cell.magic and language not in FOREIGN_MAGICS:
            self._python.run(cell.text, filename)
        else:
            raise ExecutionError(f"dbfs does not support %{printable(language)} cells.")

    def _markdown(self, body: str) -> None:
        self._screen.markdown(body.strip("\n"))

    def _sql(self, body: str) -> None:
        if (result := run_sql(body, self._dbutils.widgets, self._screen)) is not None:
            self._namespace["_sqldf"] = result

    def _include(self, body: str) -> None:
        reference, values = run_arguments(body)
        path = find_export(reference, running.folders()[-1:])
        if any(path.samefile(entered) for entered in running.paths):
            raise ExecutionError(f"%run {reference} goes in a circle, for that notebook is running already.")
        running.paths.append(path)
        try:
            with self._dbutils.widgets._given(values):
                self.run_cells(read_export(path))
        finally:
            running.paths.pop()


def run_arguments(body: str) -> tuple[str, dict[str, str]]:
    usage = '%run takes one notebook and its values, in a cell of its own: %run "./other" $name="value".'
    lines = [line for line in body.split("\n") if not line.lstrip().startswith(("#", "--", "//"))]
    # Spaces around the = of a value go, but not those within quotes.
    text = re.sub(r"""("(?:\\.|[^"\\])*"|'[^']*')|(\$[\w.-]+)\s*=\s*""", lambda m: m[1] or f"{m[2]}=", "\n".join(lines))
    try:
        reference, *words = shlex.split(text)
    except ValueError:
        raise ExecutionError(usage) from None
    if not all(re.match(r"\$[^=]+=", word) for word in words):
        raise ExecutionError(usage)
    return reference, {name: value for name, _, value in (word[1:].partition("=") for word in words)}
