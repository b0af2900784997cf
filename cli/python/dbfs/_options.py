"""Hadoop options, from a call's `extra_configs` and from Spark's conf."""

import sys
from collections.abc import Mapping
from typing import Any

from ._errors import ExecutionError
from ._secrets import reference_or

ExtraConfigs = Mapping[str, str | bool | int] | None


def mount_options(extra_configs: ExtraConfigs) -> dict[str, str]:
    if extra_configs is not None and not isinstance(extra_configs, Mapping):
        raise ExecutionError("extra_configs must be a dict of Hadoop options.")
    return {key: _text(key, value) for key, value in (extra_configs or {}).items()}


def direct_options(extra_configs: ExtraConfigs, spark: object) -> dict[str, str]:
    """The call's options if it has any, so that a more specific key of the session's never outranks them."""
    return mount_options(extra_configs) or _session_options(spark or _active_session())


def _text(key: str, value: object) -> str:
    if isinstance(value, str):
        return reference_or(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(value)
    raise ExecutionError(f"The value of {key} in extra_configs must be text, not {type(value).__name__}.")


def _active_session() -> object:
    # Importing pyspark takes seconds, and a program that has not done so has no session.
    sql = sys.modules.get("pyspark.sql")
    if sql is None:
        return None
    # The active session belongs to one thread, and the others use the default one.
    return sql.SparkSession.getActiveSession() or getattr(sql.SparkSession, "_instantiatedSession", None)


def _session_options(session: Any) -> dict[str, str]:  # noqa: ANN401 (pyspark is not a dependency)
    if session is None:
        return {}
    # The plugin also knows what `hadoopConfiguration.set` gave. A client of Spark Connect has no JVM.
    if "dbfs.plugin.DbfsPlugin" in session.conf.get("spark.plugins", "") and hasattr(session, "_jvm"):
        return dict(session._jvm.dbfs.plugin.Sessions.optionsOf(session._jsparkSession))
    settings = session.conf.getAll if hasattr(type(session.conf), "getAll") else _spark3_settings(session)
    hadoop = {key.removeprefix("spark.hadoop."): value for key, value in settings.items()}
    # What `spark.conf.set` gave outranks what the session started with.
    return {key: value for key, value in (hadoop | settings).items() if key.startswith("fs.azure.")}


def _spark3_settings(session: Any) -> dict[str, str]:  # noqa: ANN401
    """`conf.getAll` came with Spark 4. SET names every key, but hides the values of credentials."""
    return {row.key: session.conf.get(row.key) for row in session.sql("SET").collect() if "fs.azure." in row.key}
