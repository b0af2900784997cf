"""A notebook's Spark, which starts when something first uses it."""

# ruff: noqa: ANN401 (pyspark is not a dependency)

import importlib
import logging
import os
import sys
import threading
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

from .._errors import ExecutionError
from .after_import import after_import
from .failure import describe
from .parent import SparkTicket, SparkWanted, parent
from .spark_join import join_session, pyspark_module

# What pyspark's functions, builders and models look at to find the running Spark.
TRIPWIRES = ("_active_spark_context", "_jvm")


class LazySpark:
    def __init__(self) -> None:
        self.started: Any = None
        self._start: Callable[[], Any] = lambda: importlib.import_module("dbfs").spark
        self._is_own = False
        self._lock = threading.RLock()

    def install(self, start: Callable[[], Any], show: Callable[[object, int], None]) -> dict[str, object]:
        """Returns the names that a notebook is given."""
        self._start = start

        def display(frame: object, max_rows: int = 1000) -> None:
            show(frame, max_rows)

        def prepare(pyspark: ModuleType) -> None:
            pyspark.sql.DataFrame.display = display
            if vars(pyspark.SparkContext).get("_jvm") is None:
                for name in TRIPWIRES:
                    setattr(pyspark.SparkContext, name, _Tripwire(name, self.session))

        after_import("pyspark", prepare)
        after_import("pandas", lambda pandas: setattr(pandas.DataFrame, "display", display))
        return {
            "spark": _Deferred("pyspark.sql", "SparkSession", self.session),
            "sc": _Deferred("pyspark", "SparkContext", lambda: self.session().sparkContext),
            "sqlContext": _Deferred("pyspark.sql", "SQLContext", self._sql_context),
            "sql": lambda *args, **kwargs: self.session().sql(*args, **kwargs),
            "table": lambda name: self.session().table(name),
            "udf": lambda *args, **kwargs: pyspark_module("sql.functions").udf(*args, **kwargs),
        }

    def session(self) -> Any:
        with self._lock:
            if self.started is None:
                self.started = self._first_session()
            elif self.started.sparkContext._jsc is None and (successor := type(self.started).getActiveSession()):
                # The notebook has stopped Spark and built another session.
                self.started = successor
            return self.started

    def await_streams(self) -> None:
        """A Databricks job, too, lasts as long as its streams, and fails if one of them has, whenever that was."""
        if self.started is None:
            return
        streams = self.started.streams
        try:
            # Spark keeps a failure until `resetTerminated`, and `awaitAnyTermination` raises it.
            while self._is_running() and (active := streams.active):
                print(f"Waiting for the stream {active[0].name or active[0].id} to end.", file=sys.stderr)
                while not active[0].awaitTermination(1):
                    streams.awaitAnyTermination(0.01)
            streams.awaitAnyTermination(0.01)
        except Exception as error:
            raise ExecutionError(f"A stream failed: {describe(error)}") from None

    def stop(self) -> None:
        """Returns once the JVM has gone, so that the next run finds the metastore free."""
        if self._is_own and (jvm := getattr(pyspark_module().SparkContext._gateway, "proc", None)):
            with suppress(Exception):
                self.started.stop()
            jvm.stdin.close()
            jvm.wait()

    def _is_running(self) -> bool:
        return self.started.sparkContext._jsc is not None

    def _first_session(self) -> Any:
        contexts = pyspark_module().SparkContext
        tripwires = {name: wire for name in TRIPWIRES if isinstance(wire := vars(contexts)[name], _Tripwire)}
        for name in tripwires:
            setattr(contexts, name, None)
        # PySpark logs each failed query as JSON, with the JVM's stack, also when the notebook expects the failure.
        for logger in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
            logging.getLogger(logger).disabled = True
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        try:
            if parent.task and parent.task.depth:
                ticket = parent.tell(SparkWanted())
                if not isinstance(ticket, SparkTicket):
                    raise ExecutionError(str(ticket))
                return join_session(ticket)
            session = self._start()
        except BaseException:
            # Or else a second try through pyspark would start a Spark without DBFS.
            for name, wire in tripwires.items():
                if vars(contexts)["_gateway"] is None:
                    setattr(contexts, name, wire)
            raise
        self._is_own = True
        return session

    def _sql_context(self) -> Any:
        session = self.session()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return pyspark_module().SQLContext(session.sparkContext, session)


class SparkLoan:
    """A copy of this notebook's session, with its settings and views, for a notebook that it runs."""

    def __init__(self) -> None:
        session = lazy_spark.session()
        self._context = session.sparkContext
        self._copy = session._jsparkSession.cloneSession()
        self._holder = session._jvm.java.util.concurrent.atomic.AtomicReference(self._copy)
        gateway = self._context._gateway.gateway_parameters
        self.ticket = SparkTicket(gateway.port, gateway.auth_token, self._holder._target_id, uuid.uuid4().hex)

    def end(self) -> None:
        """Stops what the other notebook has left running, as after a timeout."""
        if self._context._jsc is not None:
            jobs = self._context.statusTracker()
            # Spark warns of a group that has no job to cancel.
            if set(jobs.getActiveJobsIds()) & set(jobs.getJobIdsForGroup(self.ticket.job_group)):
                self._context.cancelJobGroup(self.ticket.job_group)
            for stream in self._copy.streams().active():
                stream.stop()


class _Tripwire:
    """Takes the place of an attribute of SparkContext, so that `col("x")` or a builder starts the notebook's Spark."""

    def __init__(self, name: str, start: Callable[[], Any]) -> None:
        self._name = name
        self._start = start

    def __get__(self, instance: object, owner: type) -> Any:
        self._start()
        return getattr(owner, self._name)


class _Deferred:
    """Stands for an object of pyspark's, and passes for one in `isinstance`."""

    def __init__(self, module: str, class_name: str, find: Callable[[], Any]) -> None:
        vars(self).update(_module=module, _class_name=class_name, _find=find)

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if name == "__dict__":
            return own
        if name == "__class__":
            return getattr(sys.modules.get(own["_module"]), own["_class_name"], _Deferred)
        # Tools that look over a namespace ask every value for such names.
        if name.startswith("__") and lazy_spark.started is None:
            raise AttributeError(name)
        return getattr(own["_find"](), name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(vars(self)["_find"](), name, value)

    def __eq__(self, other: object) -> bool:
        return other is self or (lazy_spark.started is not None and vars(self)["_find"]() is other)

    def __hash__(self) -> int:
        return id(self)

    def __dir__(self) -> list[str]:
        return dir(self.__class__)

    def __repr__(self) -> str:
        if lazy_spark.started is None:
            return f"<{vars(self)['_class_name']}, which starts when it is used>"
        return repr(vars(self)["_find"]())


lazy_spark = LazySpark()
