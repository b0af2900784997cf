"""The parts of Databricks that are not a filesystem's job, known by the errors that Spark and Python give for them."""

import re

TABLES = (
    "Unity Catalog's catalogs are not part of dbfs. Name a table SCHEMA.TABLE, which Spark's own metastore keeps, "
    "or read it by its path."
)
PLACES = 'Unity Catalog is not part of dbfs. A volume or an external location is a mount: "dbfs mount SOURCE PATH".'
GRANTS = "Unity Catalog's grants are not part of dbfs. Access follows the credential of each mount and its Azure roles."
AUTO_LOADER = (
    "Auto Loader is not part of dbfs. Spark's own file stream also takes each new file once: "
    "spark.readStream.schema(SCHEMA).format(FORMAT).load(PATH), with a checkpointLocation."
)
READ_FILES = "read_files is not part of dbfs. Query FORMAT.`PATH`, or use spark.read."
COPY_INTO = (
    "COPY INTO is not part of dbfs. To load each file once, write Spark's file stream, spark.readStream, "
    "to the table with trigger(availableNow=True) and a checkpointLocation."
)
PIPELINES = (
    "Delta Live Tables (Lakeflow pipelines) are not part of dbfs. "
    "Write each table with saveAsTable or CREATE TABLE ... AS SELECT, in the order in which they depend on each other."
)


def _unparsed(statement: str) -> str:
    """Spark quotes the SQL that it could not parse."""
    words = statement.replace(" ", r"\s+")
    return rf"ParseException: .*== SQL.*^\s*(?:{words})\b"


VERB = "(?:CREATE|DROP|ALTER|SHOW|DESC|DESCRIBE)"
SIGNS = {
    TABLES: r"\[(?:REQUIRES_SINGLE_PART_NAMESPACE|CATALOG_NOT_FOUND)]|Couldn't find a catalog to handle"
    r"|Nested databases are not supported|\[SCHEMA_NOT_FOUND] The schema `spark_catalog`\.`[^`]+`\.`|"
    + _unparsed(f"{VERB} CATALOG"),
    PLACES: _unparsed(f"{VERB} (?:(?:EXTERNAL )?VOLUMES?|EXTERNAL LOCATIONS?|STORAGE CREDENTIALS?)")
    + "|near 'LOCATION': missing 'TABLE'",
    GRANTS: r"clause: (?:GRANT|REVOKE) is not valid|" + _unparsed("GRANT|REVOKE|DENY|SHOW GRANTS?"),
    AUTO_LOADER: r"find (?:the )?data source: cloudFiles|resolve `cloud_files` to a table-valued",
    READ_FILES: r"resolve `read_files` to a table-valued",
    COPY_INTO: _unparsed("COPY INTO"),
    PIPELINES: r"No module named 'dlt'|module 'dlt' has no attribute|"
    r"OUTSIDE_OF_DECLARATIVE_PIPELINE|CREATE_PIPELINE_DATASET_QUERY_EXECUTION|"
    + _unparsed("CREATE OR REFRESH|CREATE (?:TEMPORARY )?(?:STREAMING|LIVE)|APPLY CHANGES"),
}


def unbuilt(error: str) -> str | None:
    """What to say in place of the error, if one of these parts caused it."""
    flags = re.IGNORECASE | re.DOTALL | re.MULTILINE
    return next((sentence for sentence, sign in SIGNS.items() if re.search(sign, error, flags)), None)
