"""Answers what Scala cells ask of the notebook. Host.scala has the other side."""

import threading
from base64 import b64decode
from contextlib import suppress
from typing import Any

from .._dbutils import DBUtils
from .failure import describe
from .redaction import redactor
from .screen import Screen
from .workflow import NotebookExit


class ScalaRequests(threading.Thread):
    def __init__(self, host: Any, dbutils: DBUtils, screen: Screen) -> None:  # noqa: ANN401 (a Java object)
        super().__init__(daemon=True)
        self._host = host
        self._dbutils = dbutils
        self._screen = screen

    def run(self) -> None:
        # A thread for each, since a cell may run several notebooks at once.
        while (request := self._host.nextRequest()).call() != "close":
            threading.Thread(target=self._serve, args=[request], daemon=True).start()

    def _serve(self, request: Any) -> None:  # noqa: ANN401
        try:
            values = self._answer([request.call(), *request.arguments()])
        except Exception as error:
            request.fail(describe(error))
        else:
            request.succeed(values)

    def _answer(self, words: list[str]) -> list[str | None]:
        widgets, notebook = self._dbutils.widgets, self._dbutils.notebook
        match words:
            case ["get" | "getArgument", name, *default]:
                return [widgets.getArgument(name, *default)]
            case ["getAll"]:
                return [text for pair in widgets.getAll().items() for text in pair]
            case ["run", path, seconds, *pairs]:
                return [notebook.run(path, int(seconds), dict(zip(pairs[::2], pairs[1::2], strict=True)))]
            case ["dropdown" | "combobox" | "multiselect" as kind, name, default, *choices]:
                getattr(widgets, kind)(name, default, choices)
            case ["text" | "remove" | "removeAll" as call, *arguments]:
                getattr(widgets, call)(*arguments)
            case ["exit", value]:
                with suppress(NotebookExit):
                    notebook.exit(value)
            case ["help", topic, *method]:
                (getattr(self._dbutils, topic) if topic else self._dbutils).help(*method)
            case ["html", html]:
                self._screen.html(html)
            case ["secret", value]:
                redactor.hide(b64decode(value))
        return []
