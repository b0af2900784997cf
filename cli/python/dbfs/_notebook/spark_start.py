"""Starts Spark with the settings of a notebook."""

import atexit
import os
import shutil
import tempfile
from typing import Any

from .._dbutils import DBUtils
from .._errors import ExecutionError
from .._spark import spark_session
from .time_zone import spark_time_zone

SCALA_CLASSES = "spark.repl.class.outputDir"
DEFAULT_FORMAT = "spark.sql.sources.default"
JAVA_FIX = 'install Java 17 or newer, as with "apt-get install default-jre-headless", or set JAVA_HOME'


def start_session(dbutils: DBUtils) -> Any:  # noqa: ANN401 (pyspark is not a dependency)
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(os.path.join(home, "bin/java") if home else "java"):
        where = f"JAVA_HOME ({home})" if home else "PATH"
        raise ExecutionError(f"Spark needs Java, and there is none in {where}; {JAVA_FIX}.")
    classes = tempfile.mkdtemp(prefix="dbfs-scala-")
    atexit.register(shutil.rmtree, classes, ignore_errors=True)
    settings = {
        # Executors fetch the classes of Scala cells from here, unless each session's classes are kept apart.
        SCALA_CLASSES: classes,
        "spark.sql.artifact.isolation.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.extensions": "dbfs.plugin.UndefinedVariables",
        **spark_time_zone(),
    }
    try:
        session = spark_session(dbutils, settings)
    except RuntimeError as error:
        if "Java gateway process exited" not in str(error):
            raise
        raise ExecutionError(f"Spark did not start, for the reason above; if Java is too old, {JAVA_FIX}.") from None
    has_delta = "DeltaSparkSessionExtension" in (session.conf.get("spark.sql.extensions", None) or "")
    if has_delta and session.conf.get(DEFAULT_FORMAT, None) is None:
        session.conf.set(DEFAULT_FORMAT, "delta")
        # Or in Spark 3 a CREATE TABLE without USING would make a Hive table.
        session.conf.set("spark.sql.legacy.createHiveTableByDefault", "false")
    return session
