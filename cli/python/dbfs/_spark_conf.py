"""Fits the daemon's settings for Spark to this process."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

JAR = str(Path(__file__).absolute().with_name("dbfs.jar"))
CLASS_PATHS = ("spark.driver.extraClassPath", "spark.executor.extraClassPath")
SEPARATORS = dict.fromkeys(CLASS_PATHS, ":") | dict.fromkeys(
    ("spark.plugins", "spark.sql.extensions", "spark.jars", "spark.jars.packages"), ","
)


def fitted(settings: dict[str, str]) -> dict[str, str]:
    """Lists keep the user's own entries, and a Java that spark-submit has started already is given the jar."""
    # The daemon may be in another container.
    settings = settings | {key: JAR for key in CLASS_PATHS if key in settings and not os.path.exists(settings[key])}
    if jvm := _running_jvm():
        _load_jar(jvm)
    return with_own_entries(settings)


def with_own_entries(settings: dict[str, str]) -> dict[str, str]:
    own = own_settings()
    return {
        key: joined(key, own.get(key, ""), value) if key in SEPARATORS else value for key, value in settings.items()
    }


def joined(key: str, *lists: str) -> str:
    separator = SEPARATORS[key]
    return separator.join(dict.fromkeys(entry for text in lists for entry in text.split(separator) if entry))


def given_settings() -> dict[str, str]:
    """Those of `dbfs run --conf`."""
    return dict(json.loads(os.environ.get("DBFS_SPARK_CONF", "{}")))


def own_settings() -> dict[str, str]:
    """What Spark would start with if it were given nothing more."""
    if jvm := _running_jvm():
        return {pair._1(): pair._2() for pair in jvm.org.apache.spark.SparkConf().getAll()}
    file = Path(os.environ.get("SPARK_CONF_DIR") or spark_home() / "conf", "spark-defaults.conf")
    try:
        text = file.read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        return {}
    lines = re.sub(r"\\\n[ \t]*", "", text)
    found = re.findall(r"^[ \t]*(spark\.[^\s=:]+)[ \t]*[=:]?[ \t]*(.*?)[ \t]*$", lines, re.MULTILINE)
    return {key: re.sub(r"\\(.)", r"\1", value) for key, value in found} | given_settings()


def spark_home() -> Path:
    pyspark = sys.modules.get("pyspark")
    return Path(os.environ.get("SPARK_HOME") or (Path(str(pyspark.__file__)).parent if pyspark else os.devnull))


def java_is_running() -> bool:
    return _running_jvm() is not None


def _running_jvm() -> Any:  # noqa: ANN401 (pyspark is not a dependency)
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        __import__("pyspark").SparkContext._ensure_initialized()
    pyspark = sys.modules.get("pyspark")
    return getattr(getattr(pyspark, "SparkContext", None), "_jvm", None)


def _load_jar(jvm: Any) -> None:  # noqa: ANN401
    loader = jvm.java.lang.Thread.currentThread().getContextClassLoader()
    if loader.getResource("dbfs/hadoop/DbfsFileSystem.class") is None:
        loader.addURL(jvm.java.io.File(JAR).toURI().toURL())
