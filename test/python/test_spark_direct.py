"""Storage URIs with no mount, in Spark and in `dbutils.fs`."""

import json
from contextlib import contextmanager

import pytest
from dbfs import DBUtils, ExecutionError, dbutils

WRONG_KEY = "d3Jvbmc="
REFUSED = "(?i)authenticat|authoriz|account key"


@contextmanager
def configured(conf, options):
    for key, value in options.items():
        conf.set(key, value)
    try:
        yield
    finally:
        for key in options:
            conf.unset(key)


def key_of(account):
    return f"fs.azure.account.key.{account.host}"


@pytest.fixture(params=["flat", "lake"])
def container(request, spark):
    account = request.getfixturevalue(request.param)
    with configured(spark.conf, account.options):
        yield account.container()


def test_dataframes_rdds_and_hive_tables_need_no_mount(spark, container):
    container.client.upload_blob("in/a b.csv", "1\n2\n")
    plain = container.uri.replace("ss://", "s://").replace("wasbs://", "wasb://")
    spark.read.schema("n INT").csv(f"{plain}/in").write.json(f"{container.uri}/frame")
    spark.sparkContext.textFile(f"{container.uri}/in/*.csv", 1).saveAsTextFile(f"{container.uri}/rdd")
    spark.sql(f"CREATE TABLE {container.name} (n INT) STORED AS TEXTFILE LOCATION '{container.uri}/hive'")
    spark.sql(f"INSERT INTO {container.name} SELECT n FROM json.`{container.uri}/frame`")
    assert spark.table(container.name).collect() == [(1,), (2,)]
    spark.sql(f"DROP TABLE {container.name}")
    stored = sorted((name.split("/")[0], data) for name, data in container.files().items() if data)
    assert stored == [("frame", b'{"n":1}\n{"n":2}\n'), ("hive", b"1\n2\n"), ("in", b"1\n2\n"), ("rdd", b"1\n2\n")]


@pytest.mark.parametrize("scheme", ["abfs", "abfss", "wasb", "wasbs", "dbfs"])
def test_every_format_overwrites_on_every_scheme(spark, lake, mount_on, scheme):
    container = mount_on(lake).container if scheme == "dbfs" else lake.container()
    base = f"dbfs:/mnt/{container.name}" if scheme == "dbfs" else container.uri.replace("abfss", scheme, 1)
    rows = spark.range(2, numPartitions=1).selectExpr("string(id) AS value")
    with configured(spark.conf, lake.options):
        for kind in ("csv", "json", "orc", "parquet", "text", "xml"):
            container.client.upload_blob(f"{kind}/old", "old")
            rows.write.mode("overwrite").save(f"{base}/{kind}", kind, rowTag="row")
            assert spark.read.load(f"{base}/{kind}", kind, rows.schema, rowTag="row").collect() == [("0",), ("1",)]


def test_a_stream_keeps_its_state_at_a_uri(spark, container):
    for name, ids in {"first": [1, 2], "second": [2, 3]}.items():
        container.client.upload_blob(f"in/{name}.json", "\n".join(json.dumps({"id": n}) for n in ids))
        rows = spark.readStream.schema("id LONG").json(f"{container.uri}/in").dropDuplicates(["id"])
        writer = rows.writeStream.trigger(availableNow=True).option("checkpointLocation", f"{container.uri}/state")
        writer.start(f"{container.uri}/out").awaitTermination()
    assert sorted(spark.read.parquet(f"{container.uri}/out").collect()) == [(1,), (2,), (3,)]


@pytest.mark.parametrize("place", ["spark.conf", "spark.hadoop.", "hadoopConfiguration"])
def test_a_credential_counts_from_its_next_use_wherever_it_is_set(spark, flat, daemon, place):
    container = flat.container()
    container.client.upload_blob("a.txt", "text")
    daemon.cli("secrets", "create-scope", container.name)
    daemon.cli("secrets", "put-secret", container.name, "key", stdin=flat.key)
    conf = spark.sparkContext._jsc.hadoopConfiguration() if place == "hadoopConfiguration" else spark.conf
    prefix = place if place.endswith(".") else ""
    path = f"{container.uri}/a.txt"
    readers = [
        lambda: spark.read.text(path).first().value,
        lambda: spark.sparkContext.textFile(path).first(),
        lambda: dbutils.fs.head(path),
    ]
    with configured(conf, {prefix + key: value for key, value in flat.options.items()}):
        assert [read() for read in readers] == ["text"] * 3
        conf.set(prefix + key_of(flat), WRONG_KEY)
        for read in readers:
            with pytest.raises(Exception, match=REFUSED):
                read()
        conf.set(prefix + key_of(flat), f"{{{{secrets/{container.name}/key}}}}")
        assert [read() for read in readers] == ["text"] * 3


def test_a_session_is_not_lent_the_credential_of_another(spark, flat):
    container = flat.container()
    container.client.upload_blob("a.txt", "text")
    path = f"{container.uri}/a.txt"
    other = spark.newSession()
    endpoint = {key: value for key, value in flat.options.items() if key != key_of(flat)}
    with configured(spark.conf, flat.options), configured(other.conf, endpoint):
        assert spark.read.text(path).first().value == "text"
        try:
            with pytest.raises(Exception, match=r"(?i)credential|anonymous"):
                other.read.text(path).first()
        finally:
            spark._jvm.SparkSession.setActiveSession(spark._jsparkSession)
        with pytest.raises(ExecutionError, match=r"(?i)credential|anonymous"):
            DBUtils(other).fs.head(path)
        assert flat.key not in str(spark.sql("SET").collect())


def test_a_key_for_one_account_leaves_a_public_container_of_another_open(spark, flat, lake):
    container = flat.container()
    container.client.set_container_access_policy({}, public_access="container")
    container.client.upload_blob("a.txt", "public")
    options = flat.options | {"fs.azure.account.key.elsewhere.blob.core.windows.net": lake.key}
    del options[key_of(flat)]
    with configured(spark.conf, options):
        assert spark.read.text(f"{container.uri}/a.txt").first().value == "public"
        assert dbutils.fs.head(f"{container.uri}/a.txt") == "public"


def test_a_container_is_made_only_when_that_is_asked_for(spark, lake):
    container = lake.container()
    container.client.delete_container()
    with configured(spark.conf, lake.options):
        with pytest.raises(Exception, match="does not exist in the account"):
            spark.range(1).write.csv(f"{container.uri}/t")
        assert not container.client.exists()
        with configured(spark.conf, {"fs.azure.createRemoteFileSystemDuringInitialization": "true"}):
            spark.range(1).coalesce(1).write.csv(f"{container.uri}/t")
        assert sorted(container.files().values()) == [b"", b"0\n"]


def test_the_cell_that_mounts_with_passthrough_finds_its_setting(spark):
    assert "TokenProvider" in spark.conf.get("spark.databricks.passthrough.adls.gen2.tokenProviderClassName")


def test_a_uri_with_no_credential_goes_through_the_volume_that_covers_it(spark, daemon, flat):
    container = flat.container()
    point, uri = f"/Volumes/main/raw/{container.name}", f"abfss://{container.name}@{flat.name}.dfs.core.windows.net"
    endpoint = "fs.azure.abfs.endpoint"
    options = [f"--conf={key}={value}" for key, value in flat.options.items()]
    daemon.cli("mount", f"{container.uri}/in", point, *options)
    session = spark.newSession()
    session.conf.set(endpoint, flat.endpoint)
    try:
        session.range(3).coalesce(1).write.parquet(f"{uri}/in/t")
        assert session.read.parquet(f"{point}/t").count() == session.read.parquet(f"{container.uri}/in/t").count() == 3
        assert "in/t/_SUCCESS" in container.files()
    finally:
        daemon.cli("unmount", point, "--force")
