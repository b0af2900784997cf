import importlib
import os
import warnings
from collections.abc import Mapping
from typing import Any

from ._dbutils import DBUtils
from ._delta import JARS, PACKAGES, delta_settings, remember_jars
from ._errors import ExecutionError
from ._spark_conf import SEPARATORS, given_settings, java_is_running, joined, own_settings, with_own_entries


def spark_session(dbutils: DBUtils, settings: Mapping[str, str] | None = None) -> Any:  # noqa: ANN401 (no pyspark)
    """A session as a notebook has it: DBFS is its default filesystem, and its tables outlive it.

    `settings` count only if the session is started here.
    """
    try:
        sessions = importlib.import_module("pyspark.sql").SparkSession
    except ModuleNotFoundError as error:
        raise ImportError('dbfs.spark needs pyspark; run "pip install pyspark".') from error
    base = dbutils.spark_conf()

    def start(delta: dict[str, str]) -> object:
        merged = dict(base)
        for key, value in (*with_own_entries(delta).items(), *(settings or {}).items(), *given_settings().items()):
            merged[key] = joined(key, merged.get(key, ""), value) if key in SEPARATORS else value
        others = {*own_settings(), *(settings or {})} & {JARS, PACKAGES}
        started = sessions.builder.config(map=merged).enableHiveSupport().getOrCreate()
        if PACKAGES in delta and not others and "PYSPARK_SUBMIT_ARGS" not in os.environ:
            remember_jars(delta[PACKAGES], started.sparkContext.getConf().get(JARS, ""))
        return started

    session = sessions.getActiveSession()
    if session is None:
        delta = delta_settings()
        try:
            session = start(delta)
        except RuntimeError:
            # Java ends at once if it cannot fetch a package.
            if PACKAGES not in delta or java_is_running():
                raise
            session = start({})
            warnings.warn("Spark runs without Delta, whose jars it could not fetch from Maven Central.", stacklevel=3)
    if session.sparkContext._jsc.hadoopConfiguration().get("fs.dbfs.impl") is None:
        raise ExecutionError('Spark was started without DBFS; start it with the settings of "dbfs spark-conf".')
    return session
