"""Three machines in miniature: each has its own mount namespace, daemon and home, and they share only the lake."""

import io
import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pyarrow.parquet
import pyspark
import pytest

from rig import free_port, running, start_daemon, wait_for

SPARK_BIN = Path(pyspark.__file__).parent / "bin"
ROWS = 60_000
CLUSTER_SETTINGS = """\
spark.executor.memory=512m
spark.cores.max=2
spark.scheduler.minRegisteredResourcesRatio=1
spark.scheduler.maxRegisteredResourcesWaitingTime=300s
spark.task.maxFailures=1
"""


def delta_conf():
    """From a process of its own, since this one's Java may have started."""
    code = "import dbfs._delta\nfor pair in dbfs._delta.delta_settings().items(): print(*pair)"
    return subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.fixture
def stack():
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode != 0:
        pytest.skip("needs the right to make mount namespaces")
    with ExitStack() as entered:
        yield entered


@pytest.mark.timeout(900)
def test_a_standalone_cluster_loses_no_row_and_logs_no_key(
    stack, spark_settings, daemon_environment, flat, lake, tmp_path
):
    containers = {"/mnt/flat": flat.container(), "/mnt/lake": lake.container()}
    root = tmp_path / "dbfs"
    env = {**daemon_environment, "SPARK_CONF_DIR": str(tmp_path), "SPARK_HOME": str(SPARK_BIN.parent)}
    machines = {}
    for name in ("driver", "worker1", "worker2"):
        (tmp_path / name).mkdir()
        machines[name] = stack.enter_context(start_daemon(tmp_path / name, root, env, wrapper=["unshare", "--mount"]))
        for point, container in containers.items():
            machines[name].mount(container, point)
        machines[name].mount(flat.container(), "/mnt/differs")
    machines["driver"].mount(flat.container(), "/mnt/lacking")
    assert len({os.readlink(f"/proc/{machine.pid}/ns/mnt") for machine in machines.values()}) == 3
    assert list(root.iterdir()) == []
    (tmp_path / "events").mkdir()
    events = f"spark.eventLog.enabled=true\nspark.eventLog.compress=false\nspark.eventLog.dir=file:{tmp_path}/events\n"
    settings = spark_settings + CLUSTER_SETTINGS + events + delta_conf() + machines["driver"].cli("spark-conf")
    (tmp_path / "spark-defaults.conf").write_text(settings)

    def on(name, program, *args):
        return ["nsenter", f"--target={machines[name].pid}", "--mount", "env", "-C", tmp_path / name, program, *args]

    def serve(name, role, ready, *args):
        log = tmp_path / name / "spark.log"
        main = f"org.apache.spark.deploy.{role.lower()}.{role}"
        command = on(name, SPARK_BIN / "spark-class", main, "--host", "127.0.0.1", "--webui-port", "0", *args)
        process = stack.enter_context(running(command, log, env=machines[name].env))
        wait_for(lambda: ready in log.read_text() or process.poll() is not None, name)
        assert process.poll() is None, log.read_text()

    port = free_port()
    master = f"spark://127.0.0.1:{port}"
    serve("driver", "Master", "ALIVE", "--port", str(port))
    for name in ("worker1", "worker2"):
        serve(name, "Worker", "Successfully registered", "-c", "1", "-m", "1g", "-d", tmp_path / name / "work", master)

    direct = lake.container()
    tables = {f"{point}/table": "parquet" for point in containers} | {
        f"{direct.uri}/table": "parquet",
        f"{direct.uri}/delta": "delta",
        f"{direct.uri}/rdd": "rdd",
    }
    refused = dict.fromkeys(["/FileStore/table", "/mnt/differs/table", "/mnt/lacking/table"], "refused")
    task = tmp_path / "task.json"
    task.write_text(json.dumps({"rows": ROWS, "tables": refused | tables, "options": lake.options}))
    job = Path(__file__).with_name("cluster_job.py")
    submit = on("driver", SPARK_BIN / "spark-submit", "--master", master, job, task)
    done = subprocess.run(submit, env=machines["driver"].env, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-8000:]
    totals = json.loads(done.stdout.splitlines()[-1])
    assert "dbfs update-mount SOURCE /" in totals.pop("/FileStore/table")
    assert "the same mounts" in totals.pop("/mnt/differs/table")
    assert "the same mounts" in totals.pop("/mnt/lacking/table")
    assert totals == {table: [ROWS, sum(range(ROWS))] for table in tables}

    logs = [*tmp_path.glob("events/**/events*"), *tmp_path.glob("*/*.log"), *tmp_path.glob("*/work/*/*/stderr")]
    written = done.stderr + "".join(log.read_text() for log in logs if log.is_file())
    assert f"fs.azure.account.key.{lake.host}" in written
    assert lake.key not in written

    for container in (*containers.values(), direct):
        stored = container.files("table/")
        assert stored.pop("table/_SUCCESS") == b""
        found = [
            (n, name.split("/")[1])
            for name, data in stored.items()
            for n in pyarrow.parquet.read_table(io.BytesIO(data))["id"].to_pylist()
        ]
        assert sorted(found) == [(n, f"bucket={n % 4}") for n in range(ROWS)]
    for name in ("worker1", "worker2"):
        mounts = json.loads(machines[name].cli("stats", "--json"))["mounts"]
        assert {mount["mountPoint"] for mount in mounts if mount["bytesSent"] > 5000} >= set(containers)
