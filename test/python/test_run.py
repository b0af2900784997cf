"""`dbfs run` with Spark. A start takes long, so each notebook here does much, and several tests read its output."""

import json
import os

import pytest
from dbfs import dbutils

from exports import run, save

pytestmark = pytest.mark.timeout(900)

WHO = "O'Neil; \\ ${x}"

CHILD = """
assert spark.table("people").count() == 2 and spark.conf.get("my.setting") == "caller's"
spark.conf.set("my.setting", "child's")
spark.range(1).createOrReplaceTempView("childs_own")
spark.range(4).select(udf(lambda n: n * 3, "long")("id").alias("n")).createOrReplaceGlobalTempView("shared")
"""

CALLER = """
spark.conf.set("my.setting", "caller's")
answer = dbutils.notebook.run("child", 0, {"n": "5"})
total = table("global_temp.shared").groupBy().sum().first()[0]
note("child", [answer, total, spark.conf.get("my.setting"), spark.catalog.tableExists("childs_own")])
"""

SCALA = """%scala
import com.databricks.backend.daemon.dbutils.FileInfo
import sys.process._
dbutils.fs.ls("/").foreach((file: FileInfo) => println(s"echo listed ${file.name}" !!))
case class Person(name: String, age: Int)
val years = dbutils.widgets.get("years").toInt
val older = spark.table("people").as[Person].map(person => person.copy(age = person.age + years))
older.createOrReplaceTempView("older")
dbutils.widgets.text(name = "from_scala", defaultValue = older.collect().map(_.age).sum.toString)
System.out.println("key " + dbutils.secrets.get(scope = "run", key = "scala"))
display(older.select($"age" * 100 as "hundreds").orderBy("hundreds"))"""

VARIABLES = """
spark.conf.set("my.size", "7")
found = list(spark.sql("select '${who}', ${my.size} + 1 -- ${none}").first())
for call in lambda: spark.sql("select '${dya}'"), lambda: spark.range(1).where("'${who}' = ''").count():
    try: call()
    except Exception as error: found.append(str(error).split(".")[0])
note("variables", found)
"""

METASTORE = """
spark.sql("-- it's first\\nuse catalog `hive_metastore`;")
spark.sql("USE run")
spark.sql("select 'hive_metastore.a' n").write.format("csv").saveAsTable("hive_metastore.run.t")
rows = spark.table("`hive_metastore`.run.t").union(spark.sql("select /* it's */ n from HIVE_METASTORE.run.t"))
note("metastore", [*(row.n for row in rows.collect()), spark.catalog.tableExists("hive_metastore.run.people")])
note("conf", [sc.master, sc._jvm.java.lang.Runtime.getRuntime().maxMemory() > 1 << 30])
"""

FAILING_STREAM = """
import time
rows = spark.readStream.table("people").selectExpr("cast(raise_error('bad row') as string) v")
query = rows.writeStream.format("noop").start()
while query.isActive: time.sleep(0.1)
"""

STREAM = """
display(spark.readStream.table("people").selectExpr("age + 1000 as arrived").where("age = 30"))
display(spark.readStream.table("people").selectExpr("sum(age) as streamed"))
stream = spark.readStream.table("people").writeStream.trigger(availableNow=True)
stream.option("checkpointLocation", "/tmp/run/checkpoint").start("/tmp/run/streamed");
"""


@pytest.fixture(scope="module")
def env(daemon, spark_settings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("conf")
    settings = "spark.master=local[2]\nspark.databricks.delta.snapshotPartitions=1\n"
    (folder / "spark-defaults.conf").write_text(spark_settings + settings)
    return {**os.environ, "SPARK_CONF_DIR": str(folder), "TZ": "America/Los_Angeles"}


@pytest.fixture(scope="module")
def job(daemon, env, tmp_path_factory):
    """The run, with what its cells have noted."""
    folder = tmp_path_factory.mktemp("job")
    daemon.cli("secrets", "create-scope", "run")
    daemon.cli("secrets", "put-secret", "run", "scala", stdin="hunter2")
    daemon.cli("secrets", "put-secret", "run", "python", stdin="hunter3")
    save(folder / "child.py", CHILD, "%scala dbutils.notebook.exit(sc.range(0, 3).map(_ * 5).sum().toString)", "1 / 0")
    save(folder / "wrong.sql", "select 1;\n\nselect\n  nothing from people;\nselect 2")
    save(folder / "checks.sql", "select assert_true(1 > 2, 'too few'); select 1")
    save(folder / "task.py", "sc.parallelize([0], 1).map(lambda n: 1 // n).collect()")
    save(folder / "stream.py", FAILING_STREAM, "dbutils.notebook.exit('fine')")
    notebook = save(
        folder / "job.py",
        "import json\ndef note(name, value): open(name + '.json', 'w').write(json.dumps(value))",
        "from pyspark.sql import SparkSession, functions\nbefore = repr(spark)\ncolumn = functions.col('age')",
        "note('start', [before, isinstance(spark, SparkSession), spark == SparkSession.builder.getOrCreate()])",
        "%sql USE CATALOG hive_metastore; CREATE DATABASE run; USE run; CREATE TABLE people (name string, age int)",
        "%sql\nCREATE WIDGET DROPDOWN years DEFAULT '1' CHOICES SELECT id FROM range(3);\n"
        "insert into people values (:who, 30), ('${who}', 40 + ${years}); -- done; really\nselect * from people",
        "note('sql', sorted(_sqldf.collect()))\n_sqldf.select(column.alias('shown')).sort('shown').display()",
        "note('format', sqlContext.sql('describe detail people').first().format)",
        SCALA,
        "note('scala', [getArgument('from_scala'), sorted(row.age for row in table('older').collect())])",
        "key = dbutils.secrets.get('run', 'python')\nspark.range(1).select(functions.lit(key).alias('k')).show()",
        "note('row', spark.createDataFrame([(key,)], ['k']).first().k)",
        VARIABLES,
        METASTORE,
        "note('day', spark.sql(\"select string(to_date(timestamp'2024-03-01T02:00:00Z')), timestamp_seconds(0)\")"
        ".rdd.map(lambda row: [row[0], row[1].hour]).first())",
        CALLER,
        "for name in 'wrong', 'checks', 'task', 'stream':\n"
        "  try: dbutils.notebook.run(name, 0)\n"
        "  except Exception as error: note(name, str(error))",
        STREAM,
        '%scala dbutils.notebook.exit(dbutils.notebook.run("echo", 0, Map("word" -> "finished")))',
        "print('went on')",
    )
    save(folder / "echo.py", "dbutils.notebook.exit(getArgument('word'))")
    settings = "--conf=spark.master=local[3]", "--conf=spark.driver.memory=1500m"
    done = run(notebook, *settings, "--param", f"who={WHO}", "--param", "years=2", "--param", "yaers=3", env=env)
    assert done.returncode == 0, done.stderr
    done.noted = {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}
    return done


def test_spark_starts_at_its_first_use_also_by_way_of_pyspark(job):
    assert job.noted["start"] == ["<SparkSession, which starts when it is used>", True, True]


def test_sql_takes_widgets_as_text_and_gives_its_last_result_to_python(job):
    assert job.noted["sql"] == [[WHO, 30], [WHO, 42]]
    assert f"{WHO}   42\n" in job.stdout
    assert "shown\n-----\n   30\n   42\n" in job.stdout


def test_a_variable_outside_a_cell_gives_its_value_or_an_error(job):
    assert job.noted["variables"] == [WHO, 8, "${dya} is not a setting of Spark", "${who} is not a setting of Spark"]
    assert "Note: The notebook never read --param yaers.\n" in job.stderr


def test_hive_metastore_is_a_catalog_in_every_call_and_text_in_a_string(job):
    assert job.noted["metastore"] == ["hive_metastore.a", "hive_metastore.a", True]


def test_conf_beats_the_defaults_and_reaches_the_start_of_java(job):
    assert job.noted["conf"] == ["local[3]", True]


def test_spark_and_its_workers_count_days_in_utc(job):
    assert job.noted["day"] == ["2024-03-01", 0]


def test_a_stream_that_failed_in_an_earlier_cell_fails_the_notebook(job):
    assert job.noted["stream"].startswith("A stream failed: ")
    assert "bad row" in job.noted["stream"]


def test_a_failure_in_sql_names_its_line_and_no_statement_is_left_lazy(job):
    assert job.noted["wrong"].startswith("Cell 1 of wrong.sql failed at line 4 (line 5 of the file): Analysis")
    assert "too few" in job.noted["checks"]


def test_a_failure_in_a_task_names_what_the_task_raised(job):
    assert "Cell 1 of task.py failed at line 1 (line 2 of the file): ZeroDivisionError: " in job.noted["task"]


def test_tables_are_delta_and_the_run_waits_for_a_stream(job):
    assert job.noted["format"] == "delta"
    assert "0" in [file.name for file in dbutils.fs.ls("/tmp/run/checkpoint/commits")]
    assert "_delta_log/" in [file.name for file in dbutils.fs.ls("/tmp/run/streamed")]


def test_display_shows_what_a_stream_has_so_far(job):
    assert "arrived\n-------\n   1030\nstreamed\n--------\n      72\n" in job.stdout


def test_scala_shares_the_session_and_the_widgets_and_can_exit(job):
    assert job.noted["scala"] == ["76", [32, 44]]
    assert "3200" in job.stdout
    assert "listed FileStore/" in job.stdout
    assert job.stdout.endswith("\nfinished\n")


def test_secrets_are_redacted_in_both_languages(job):
    assert "key [REDACTED]\n" in job.stdout
    assert "|[REDACTED]|\n" in job.stdout
    assert job.noted["row"] == "hunter3"
    assert "hunter" not in job.stdout + job.stderr


def test_another_notebook_gets_a_copy_of_the_session(job):
    assert job.noted["child"] == ["15.0", 18, "caller's", False]


def test_a_failure_in_scala_names_its_line(env, tmp_path):
    save(tmp_path / "typo.scala", "val a = 1\n\nval b: String = nothing")
    catch = 'println(scala.util.Try(dbutils.notebook.run("typo", 0)).failed.get.getMessage)'
    done = run(save(tmp_path / "job.scala", catch, "val zero = 0\nprintln(1 / zero)", 'println("went on")'), env=env)
    assert done.returncode == 1
    assert done.stdout.endswith(
        "Cell 1 of typo.scala failed at line 3 (line 4 of the file): not found: value nothing\n"
    )
    assert done.stderr.endswith("at line 2 (line 7 of the file): java.lang.ArithmeticException: / by zero\n")
