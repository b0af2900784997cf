"""What `dbutils.notebook.entry_point.getDbutils().notebook().getContext()` gives. On Databricks these are Scala's."""

import getpass
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

from .._errors import ExecutionError


@dataclass(frozen=True)
class Option:
    name: str
    value: str | None

    def get(self) -> str:
        if self.value is None:
            raise ExecutionError(f"A notebook's context has no {self.name} in dbfs, only its path and its user.")
        return self.value

    def getOrElse(self, otherwise: object) -> object:
        return otherwise if self.value is None else self.value

    def isDefined(self) -> bool:
        return self.value is not None

    def isEmpty(self) -> bool:
        return self.value is None


class Context:
    """Whatever belongs to a workspace, a cluster or a job is an empty Option."""

    def __init__(self, notebook: Path | None) -> None:
        path = _workspace_path(notebook.with_suffix("")) if notebook else None
        self._values = {"notebookPath": path, "userName": getpass.getuser(), "user": getpass.getuser()}

    def __getattr__(self, name: str) -> Callable[[], Option]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda: self._option(name)

    def tags(self) -> SimpleNamespace:
        return SimpleNamespace(get=self._option, apply=lambda name: self._option(name).get())

    def toJson(self) -> str:
        tags, extra = {"user": self._values["user"]}, {"notebook_path": self._values["notebookPath"]}
        return json.dumps({"currentRunId": None, "tags": tags, "extraContext": extra, "attributes": tags | extra})

    safeToJson = toJson

    def _option(self, name: str) -> Option:
        return Option(name, self._values.get(name))


def entry_point(notebook: Path | None) -> SimpleNamespace:
    utilities = SimpleNamespace(getContext=lambda: Context(notebook))
    return SimpleNamespace(getDbutils=lambda: SimpleNamespace(notebook=lambda: utilities))


def _workspace_path(path: Path) -> str:
    workspace = os.environ.get("DBFS_WORKSPACE")
    return str("/" / path.relative_to(workspace) if workspace and path.is_relative_to(workspace) else path)
