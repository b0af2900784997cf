"""A notebook's time zone. As on Databricks it is UTC, so that a day's partition is the same on every machine."""

import os
import time
import zoneinfo
from pathlib import Path

from .._errors import ExecutionError
from .._spark_conf import own_settings

SESSION_ZONE = "spark.sql.session.timeZone"


def use_time_zone() -> None:
    """For this process, and for the shells, notebooks and JVM that it starts."""
    os.environ["TZ"] = _chosen() or "UTC"
    time.tzset()


def spark_time_zone() -> dict[str, str]:
    """A zone in the user's settings for Spark gives way only to one that was chosen."""
    zone = os.environ.get("TZ", "UTC")
    session = zone if _chosen() else own_settings().get(SESSION_ZONE, zone)
    return {SESSION_ZONE: session, "spark.executorEnv.TZ": zone}


def _chosen() -> str | None:
    typed = os.environ.get("DBFS_TIMEZONE", "").strip()
    if typed.upper() in ("", "UTC"):
        return typed.upper() or None
    # The C library and Java both take a zone that they do not know for UTC, and say nothing.
    for zone in zoneinfo.available_timezones():
        if zone.lower() == typed.lower() and any(Path(folder, zone).is_file() for folder in zoneinfo.TZPATH):
            return zone
    raise ExecutionError(f"{typed!r} is not a time zone here; give a name such as Europe/Paris, or install tzdata.")
