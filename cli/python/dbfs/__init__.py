"""Databricks' `dbutils` and `display`, served by the dbfs daemon on this machine."""

from typing import Any

from ._dbutils import DBUtils
from ._display import display
from ._errors import ExecutionError
from ._fs import FileInfo, MountInfo
from ._notebook.plain_python import warn_of_magic_cells
from ._secrets import SecretMetadata, SecretScope
from ._spark import spark_session

dbutils = DBUtils()
warn_of_magic_cells()

__all__ = [
    "DBUtils",
    "ExecutionError",
    "FileInfo",
    "MountInfo",
    "SecretMetadata",
    "SecretScope",
    "dbutils",
    "display",
]


def load_ipython_extension(shell: Any) -> None:  # noqa: ANN401 (IPython is not a dependency)
    """`%load_ext dbfs` gives Jupyter the names and the magics of a Databricks notebook."""
    from ._notebook.jupyter import load

    load(shell, dbutils)


def __getattr__(name: str) -> Any:  # noqa: ANN401 (pyspark is not a dependency)
    """`spark` and `sc` start Spark, so they are made only for those who import them."""
    if name not in ("spark", "sc"):
        raise AttributeError(f"module 'dbfs' has no attribute {name!r}")
    session = spark_session(dbutils)
    return session if name == "spark" else session.sparkContext
