"""`%scala`: Scala's own interpreter, in the JVM of the notebook's Spark."""

# ruff: noqa: ANN401 (Java objects)

import itertools
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._dbutils import DBUtils
from .._errors import ExecutionError
from .failure import LineError
from .lazy_spark import lazy_spark
from .parent import parent
from .redaction import redactor
from .scala_requests import ScalaRequests
from .screen import Screen
from .spark_start import SCALA_CLASSES
from .unbuilt import unbuilt
from .workflow import NotebookExit, running

LINES_PER_NOTEBOOK = 10_000
IMPORTS = "import {}.Names._, org.apache.spark.sql.functions._; import spark.implicits._, spark.{{sql, table}}"
# Spark makes a case class's objects with the cell that defines it, and by itself finds only a cell that has ended.
OUTER_SCOPE = "org.apache.spark.sql.catalyst.encoders.OuterScopes.addOuterScope(this); "
DATABRICKS_TYPES = """package com.databricks.backend.daemon {
  package object dbutils { type FileInfo = dbfs.FileInfo; type MountInfo = dbfs.MountInfo }
}"""


class ScalaCells:
    def __init__(self, dbutils: DBUtils, screen: Screen) -> None:
        self._dbutils = dbutils
        self._screen = screen
        self._repl: _Repl | None = None

    def run(self, code: str) -> None:
        if re.sub(r"(?s)//[^\n]*|/\*.*?\*/", "", code).strip():
            self._repl = self._repl or _Repl(lazy_spark.session(), self._dbutils, self._screen)
            self._repl.run(code)

    def close(self) -> None:
        if self._repl:
            self._repl.close()


class _Repl:
    def __init__(self, spark: Any, dbutils: DBUtils, screen: Screen) -> None:
        classes = spark.sparkContext.getConf().get(SCALA_CLASSES)
        if classes is None:
            raise ExecutionError('Scala cells need a Spark that dbfs has started; put "%load_ext dbfs" first.')
        jvm = spark._jvm
        self._report = jvm.java.io.StringWriter()
        self._interpreter = _interpreter(jvm, classes, jvm.java.io.PrintWriter(self._report))
        number = _unused_number(classes)
        package = f"dbfs_notebook_{number}"
        host = Path(__file__).with_name("Host.scala").read_text()
        if not self._interpreter.compileString(f"package {package} {{ {host} }}; {DATABRICKS_TYPES}"):
            raise ExecutionError(f"Scala cells do not work with this Spark: {self._take_report()}")
        arguments = spark.sparkContext._gateway.new_array(jvm.java.lang.Object, 3)
        arguments[:] = [self._interpreter, spark._jsparkSession, number * LINES_PER_NOTEBOOK]
        host_class = self._interpreter.classLoader().loadClass(f"{package}.Host")
        self._host = host_class.getConstructors()[0].newInstance(arguments)
        self._requests = ScalaRequests(self._host, dbutils, screen)
        self._requests.start()
        self._host.interpret(IMPORTS.format(package), False)
        self._take_report()

    def run(self, code: str) -> None:
        sys.stdout.flush()
        code = OUTER_SCOPE + code if re.search(r"\bcase\s+class\b", code) else code
        # The JVM's output is relayed under `dbfs run`, but in Jupyter it would miss the cell.
        result = self._host.interpret(code, parent.task is None)
        print(self._host.takeOutput(), end="")
        report = self._take_report()
        if running.exit_value is not None:
            raise NotebookExit(running.exit_value)
        if result == "Success":
            print(report, end="")
        elif result == "Incomplete":
            raise LineError(code.count("\n") + 1, "The cell ends in the middle of a Scala statement.")
        else:
            print(report, end="", file=sys.stderr)
            raise self._failure(redactor.redact(report))

    def close(self) -> None:
        self._host.close()
        self._requests.join()

    def _take_report(self) -> str:
        text = str(self._report.toString())
        self._report.getBuffer().setLength(0)
        return text

    def _failure(self, report: str) -> LineError:
        if refusal := re.search(r"^(?:On line (\d+): |<console>:\d+: )?\s*error: (.*)", report, re.MULTILINE):
            return LineError(int(refusal[1] or 1), refusal[2])
        thrown = self._interpreter.valueOfTerm("lastException")
        if thrown.isEmpty():
            return LineError(1, report.strip().partition("\n")[0])
        frames = (str(frame.toString()) for frame in thrown.get().getStackTrace())
        lines = [int(own[1]) for frame in frames if (own := re.search(r"\$iw\.<init>\(<console>:(\d+)\)", frame))]
        cause = redactor.redact(thrown.get().toString())
        return LineError(lines[0] if lines else 1, unbuilt(cause) or cause.partition("\n")[0])


def _interpreter(jvm: Any, classes: str, report: Any) -> Any:
    loader = jvm.java.lang.Thread.currentThread().getContextClassLoader()
    settings = jvm.scala.tools.nsc.Settings()
    settings.processArgumentString("-usejavacp -Yrepl-class-based -nowarn -language:postfixOps")
    settings.Yreploutdir().tryToSetFromPropertyValue(classes)
    # What `spark.jars` names, such as Delta, is known to the loader alone.
    jars = [jvm.java.io.File(url.toURI()).getPath() for url in loader.getURLs() if url.getProtocol() == "file"]
    settings.classpath().tryToSetFromPropertyValue(os.pathsep.join(jars or [classes]))
    settings.embeddedDefaults(loader)
    package = jvm.scala.tools.nsc.interpreter
    if jvm.scala.util.Properties.versionNumberString().startswith("2.12."):
        return package.IMain(settings, report)
    reporter = package.shell.ReplReporterImpl(settings, report)
    # A value that is cut short could show the start of a secret.
    getattr(reporter, "truncationOK_$eq")(False)
    return package.IMain(settings, reporter)


def _unused_number(classes: str) -> int:
    """One that no other notebook in this JVM has."""
    for number in itertools.count():
        with suppress(FileExistsError):
            Path(classes, f"dbfs_notebook_{number}").mkdir()
            break
    return number
