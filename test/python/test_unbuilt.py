"""What a notebook is told where it needs more than a filesystem, from the errors that a real Spark gives."""

import pytest
from dbfs import dbutils
from dbfs._notebook.failure import describe

from exports import run, save

STATEMENTS = {
    "SELECT * FROM main.sales.orders": "Unity Catalog's catalogs",
    "use main.sales": "Unity Catalog's catalogs",
    "show tables in main.sales": "Unity Catalog's catalogs",
    "set catalog 'main'": "Unity Catalog's catalogs",
    "-- once\nCREATE\tCATALOG IF NOT EXISTS main": "Unity Catalog's catalogs",
    "create volume if not exists main.raw.files": "Unity Catalog is not",
    "create external location x url 'abfss://a' with (storage credential c)": "Unity Catalog is not",
    "grant select on table t to `analysts`": "Unity Catalog's grants",
    "show grants on table t": "Unity Catalog's grants",
    "select * from cloud_files('/a', 'csv')": "Auto Loader",
    "select * from read_files('/a')": "read_files",
    "COPY INTO t\nFROM '/a' FILEFORMAT = CSV": "COPY INTO",
    "create or refresh streaming live table t as select 1": "Delta Live Tables",
    "create live table t as select 1": "Delta Live Tables",
    "apply changes into live.t from stream(x) keys (a) sequence by b": "Delta Live Tables",
    "selec 'copy into t'": "ParseException",
    "select * from sales.nowhere": "AnalysisException",
    "use nowhere": "AnalysisException",
}


def told(call):
    with pytest.raises(Exception, match=r".") as failure:
        call()
    return describe(failure.value)


@pytest.mark.parametrize(("statement", "start"), STATEMENTS.items())
def test_a_statement_fails_with_the_name_of_what_it_needs(spark, statement, start):
    assert told(lambda: spark.sql(statement).collect()).startswith(start)


def test_so_does_a_call(spark):
    assert told(lambda: spark.range(1).write.saveAsTable("main.sales.orders")).startswith("Unity Catalog's catalogs")
    assert told(lambda: spark.readStream.format("cloudFiles").load("/a")).startswith("Auto Loader")


def test_the_sentence_takes_the_place_of_the_traceback(daemon, tmp_path):
    done = run(save(tmp_path / "pipeline.py", "x = 1\nimport dlt"))
    assert done.returncode == 1
    assert done.stderr.startswith("Cell 1 of pipeline.py failed at line 2 (line 3 of the file): Delta Live Tables")


@pytest.mark.parametrize("place", ["/mnt/absent", "/Volumes/main/absent/files"])
def test_a_write_outside_every_mount_says_so_and_leaves_no_folder(spark, place):
    cause = told(lambda: spark.range(1).write.parquet(f"{place}/out")).partition("\n")[0]
    assert (
        f'{place} is not mounted, so it can hold no files; mount a container with "dbfs mount SOURCE {place}"' in cause
    )
    with pytest.raises(Exception, match="does not exist"):
        dbutils.fs.ls(place)


def test_a_uri_with_no_credential_names_the_setting(spark, flat):
    uri = flat.container().uri
    spark.conf.set(f"fs.azure.abfs.endpoint.{flat.host}", flat.endpoint)
    try:
        assert 'spark.conf.set("fs.azure.account.key.' in told(lambda: spark.read.csv(f"{uri}/a")).partition("\n")[0]
    finally:
        spark.conf.unset(f"fs.azure.abfs.endpoint.{flat.host}")
