"""`dbutils.notebook`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from .._errors import ExecutionError
from .._help import print_help
from .._unsupported import Partial
from .child import Child
from .context import entry_point
from .export import find_export
from .parent import Task, parent

MAX_DEPTH = 20


@dataclass
class Running:
    paths: list[Path] = field(default_factory=list)
    """This process's notebook, then those that `%run` has entered."""
    exit_value: str | None = None
    restart_wanted: bool = False

    def folders(self) -> list[Path]:
        return [path.parent for path in self.paths] or [Path.cwd()]


running = Running()


class NotebookExit(SystemExit):
    """A SystemExit, so that `except Exception` lets it pass, and a plain script ends without an error."""

    def __init__(self, value: str) -> None:
        super().__init__(0)
        self.value = value

    def __str__(self) -> str:
        return f"Notebook exited: {self.value}"


class NotebookUtilities(Partial):
    _topic = "dbutils.notebook"

    @property
    def entry_point(self) -> object:
        return entry_point(running.paths[0] if running.paths else None)

    def run(self, path: str, timeout_seconds: float = 0, arguments: Mapping[str, object] | None = None) -> str | None:
        """Runs a notebook in a namespace of its own, and returns what it gives to exit.

        The arguments set its widgets. A timeout of 0 means none.
        """
        if not isinstance(timeout_seconds, int | float) or timeout_seconds < 0:
            raise ExecutionError("timeout_seconds must be a number of seconds, or 0 for no timeout.")
        if not isinstance(arguments, Mapping | None):
            raise ExecutionError("arguments must be a dict of widget names and values.")
        depth = parent.task.depth + 1 if parent.task else 1
        if depth > MAX_DEPTH:
            raise ExecutionError(f"Notebooks run each other more than {MAX_DEPTH} deep; does {path} run itself?")
        parameters = {str(name): str(value) for name, value in (arguments or {}).items()}
        outcome = Child(Task(find_export(str(path), running.folders()), parameters, depth)).run(timeout_seconds)
        if outcome.failure is not None:
            raise ExecutionError(outcome.failure, "NOTEBOOK_FAILED")
        return outcome.value

    def exit(self, value: object = "") -> NoReturn:
        """Ends the notebook with a value, as text."""
        running.exit_value = str(value)
        raise NotebookExit(running.exit_value)

    def help(self, method: str | None = None) -> None:
        print_help(self._topic, self, method)
