"""`dbutils.jobs`. A run is one task, and whoever starts it stands for the tasks before and after."""

import json
import sys

from .._errors import ExecutionError
from .._help import print_help
from .._unsupported import Partial
from .widgets import widgets


class TaskValues(Partial):
    _topic = "dbutils.jobs.taskValues"

    def get(self, taskKey: str, key: str, default: object = None, debugValue: object = None) -> object:
        """The JSON of --param TASK.KEY=JSON, else debugValue, else default."""
        name = f"{taskKey}.{key}"
        fix = f"give it as JSON, as in --param '{name}=\"text\"'"
        if widgets._has(name):
            try:
                return json.loads(widgets.get(name))
            except ValueError:
                raise ExecutionError(f"The task value {name} is not JSON; {fix}.") from None
        if debugValue is None and default is None:
            # Notebooks catch this, which Databricks raises outside a job.
            raise TypeError(f"The task value {name} is not known, and has no debugValue; {fix}.")
        kind, value = ("default", default) if debugValue is None else ("debugValue", debugValue)
        print(f"Note: No --param {name} was given, so that task value is its {kind}.", file=sys.stderr)
        return value

    def set(self, key: str, value: object) -> None:
        """Prints the value as JSON, on standard error."""
        print(f"Task value {key}={json.dumps(value)}", file=sys.stderr)

    def help(self, method: str | None = None) -> None:
        print_help(self._topic, self, method)


class JobUtilities(Partial):
    _topic = "dbutils.jobs"
    taskValues = TaskValues()

    def help(self) -> None:
        self.taskValues.help()
