"""`dbutils.widgets`. No form is drawn, so a widget has its parameter's value or else its default."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from .._errors import ExecutionError
from .._help import print_help


class WidgetUtilities:
    """`dbutils.widgets`."""

    def __init__(self) -> None:
        self._parameters: dict[str, str] = {}
        self._saved: dict[str, str] = {}
        self._defaults: dict[str, str] = {}
        self._removed: set[str] = set()
        self._read: set[str] = set()

    def text(self, name: str, defaultValue: object = "", label: str | None = None) -> None:
        """Defines a widget. One that is there already keeps its value."""
        self._defaults.setdefault(name, str(defaultValue))
        self._removed.discard(name)

    def dropdown(self, name: str, defaultValue: object, choices: Iterable[object], label: str | None = None) -> None:
        """Defines a widget whose default is one of the choices."""
        _check_choices(name, [str(defaultValue)], choices)
        self.text(name, defaultValue)

    def combobox(self, name: str, defaultValue: object, choices: Iterable[object], label: str | None = None) -> None:
        """Defines a widget that takes one of the choices, or any other text."""
        self.text(name, defaultValue)

    def multiselect(self, name: str, defaultValue: object, choices: Iterable[object], label: str | None = None) -> None:
        """Defines a widget whose value is some of the choices, joined by commas."""
        texts = [str(choice) for choice in choices]
        if str(defaultValue) not in (*texts, ""):
            _check_choices(name, str(defaultValue).split(","), texts)
        self.text(name, defaultValue)

    def get(self, name: str) -> str:
        """The value of a widget or a parameter, as text."""
        if (value := self._values().get(name)) is None:
            raise _not_defined(name, f"define it, or pass --param {name}=VALUE")
        self._read.add(name)
        return value

    def getArgument(self, name: str, defaultValue: object = None) -> str:
        """Like get, with a value for when there is no such widget."""
        return self.get(name) if defaultValue is None or self._has(name) else str(defaultValue)

    def getAll(self) -> dict[str, str]:
        """The values of all widgets and parameters, by name."""
        return {name: self.get(name) for name in self._values()}

    def remove(self, name: str) -> None:
        """Removes a widget. If it is defined again, its parameter counts again."""
        if not self._has(name):
            raise _not_defined(name, "there is nothing to remove")
        self._defaults.pop(name, None)
        self._removed.add(name)

    def removeAll(self) -> None:
        """Removes all widgets that have been defined."""
        self._removed.update(self._defaults)
        self._defaults.clear()
        self._saved.clear()

    def help(self, method: str | None = None) -> None:
        print_help("dbutils.widgets", self, method)

    def _has(self, name: str) -> bool:
        return name in self._values()

    def _values(self) -> dict[str, str]:
        values = self._saved | self._defaults | self._parameters
        return {name: value for name, value in values.items() if name not in self._removed}

    @contextmanager
    def _given(self, values: Mapping[str, str]) -> Iterator[None]:
        """The values of a `%run`. Afterwards, a widget that the caller had gets its own value back."""
        before = {name: value for name, value in self._values().items() if name in values}
        self._parameters.update(values)
        self._removed.difference_update(values)
        try:
            yield
        finally:
            self._parameters.update(before)


def _check_choices(name: str, chosen: list[str], choices: Iterable[object]) -> None:
    if missing := set(chosen) - {str(choice) for choice in choices}:
        raise ExecutionError(f"DefaultValueNotInChoicesList: {min(missing)!r} is not a choice of the widget {name}.")


def _not_defined(name: str, fix: str) -> ExecutionError:
    """Notebooks match on Databricks' words."""
    return ExecutionError(f"InputWidgetNotDefined: No input widget named {name} is defined; {fix}.")


# A process runs one notebook, so every `DBUtils` in it has the same widgets.
widgets = WidgetUtilities()
