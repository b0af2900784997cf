"""Databricks' own Python SDK, and fsspec, on --listen."""

import base64
import io
import random
import subprocess

import fsspec
import pytest
from databricks.sdk import WorkspaceClient, errors

from rig import free_port, start_daemon


def client(port, token):
    return WorkspaceClient(host=f"http://127.0.0.1:{port}", token=token, auth_type="pat")


@pytest.fixture(scope="module")
def workspace(daemon, port):
    return client(port, daemon.cli("daemon", "token").strip())


def test_files_go_up_and_come_back(workspace, mount):
    data = random.Random(1).randbytes(2_500_000)
    workspace.dbfs.upload(f"{mount.point}/a/данные 1.bin", io.BytesIO(data))
    workspace.dbfs.move(f"{mount.point}/a", f"{mount.point}/b")
    assert mount.container.files() == {"b/данные 1.bin": data}
    [info] = workspace.dbfs.list(mount.point, recursive=True)
    assert (info.path, info.is_dir, info.file_size) == (f"{mount.point}/b/данные 1.bin", False, len(data))
    assert workspace.dbfs.download(info.path).read() == data
    workspace.dbfs.delete(f"{mount.point}/b", recursive=True)
    assert not workspace.dbfs.exists(f"{mount.point}/b")
    assert mount.container.files() == {}


def test_refusals_become_the_sdks_own_errors(workspace):
    workspace.dbfs.put("/tmp/sdk.txt", contents=base64.b64encode(b"one").decode())
    with pytest.raises(errors.ResourceAlreadyExists):
        workspace.dbfs.create("/tmp/sdk.txt")
    with pytest.raises(errors.ResourceDoesNotExist):
        workspace.dbfs.get_status("/tmp/missing")
    with pytest.raises(errors.BadRequest) as refusal:
        workspace.dbfs.read("/tmp/sdk.txt", length=(1 << 20) + 1)
    assert refusal.value.error_code == "MAX_READ_SIZE_EXCEEDED"


def test_the_sdks_dbutils_works(workspace):
    fs = workspace.dbutils.fs
    fs.put("/FileStore/sdk/a.txt", "text")
    fs.cp("/FileStore/sdk/a.txt", "/FileStore/sdk/b.txt")
    assert [(info.name, info.size) for info in sorted(fs.ls("/FileStore/sdk"))] == [("a.txt", 4), ("b.txt", 4)]
    assert fs.head("/FileStore/sdk/b.txt") == "text"


def test_secrets_are_stored_listed_and_deleted(workspace):
    secrets = workspace.secrets
    secrets.create_scope("sdk")
    secrets.put_secret("sdk", "text", string_value="pässword")
    secrets.put_secret("sdk", "bytes", bytes_value=base64.b64encode(b"\0\xff").decode())
    assert "sdk" in [scope.name for scope in secrets.list_scopes()]
    assert sorted(secret.key for secret in secrets.list_secrets("sdk")) == ["bytes", "text"]
    assert workspace.dbutils.secrets.get("sdk", "text") == "pässword"
    assert workspace.dbutils.secrets.getBytes("sdk", "bytes") == b"\0\xff"
    secrets.delete_secret("sdk", "text")
    with pytest.raises(errors.ResourceDoesNotExist, match="Secret does not exist with scope: sdk and key: text"):
        secrets.get_secret("sdk", "text")
    secrets.delete_scope("sdk")
    assert "sdk" not in [scope.name for scope in secrets.list_scopes()]


def test_a_wrong_token_is_refused(daemon, port):
    with pytest.raises(errors.Unauthenticated):
        client(port, "wrong").dbfs.get_status("/")


@pytest.fixture
def volume(daemon, flat):
    container = flat.container()
    point = f"/Volumes/main/raw/{container.name}"
    daemon.mount(container, point)
    yield point, container
    daemon.cli("unmount", point)


def test_files_and_dbutils_work_on_a_volume(workspace, volume):
    (point, container), files, fs = volume, workspace.files, workspace.dbutils.fs
    files.upload(f"{point}/a/данные #1.txt", io.BytesIO(b"text"))
    with pytest.raises(errors.AlreadyExists):
        files.upload(f"{point}/a/данные #1.txt", io.BytesIO(b"other"), overwrite=False)
    assert files.get_metadata(f"{point}/a/данные #1.txt").content_length == 4
    fs.cp(f"{point}/a", f"{point}/b", recurse=True)
    fs.put(f"{point}/b/put", "more")
    assert [entry.name for entry in files.list_directory_contents(f"{point}/b", page_size=1)] == [
        "put",
        "данные #1.txt",
    ]
    assert fs.head(f"dbfs:{point}/b/put") == "more"
    fs.rm(f"{point}/a", recurse=True)
    assert container.files() == {"b/данные #1.txt": b"text", "b/put": b"more"}


def test_files_that_the_sdk_would_send_in_parts(workspace, volume, tmp_path, monkeypatch):
    (point, container), data = volume, random.Random(2).randbytes(12_000_000)
    for limit in ("multipart_upload_min_stream_size", "parallel_download_min_file_size"):
        monkeypatch.setattr(workspace.config, f"files_ext_{limit}", 1 << 20)
    (tmp_path / "up").write_bytes(data)
    workspace.files.upload_from(f"{point}/file", str(tmp_path / "up"))
    with subprocess.Popen(["cat", tmp_path / "up"], stdout=subprocess.PIPE) as unseekable:
        workspace.files.upload(f"{point}/stream", unseekable.stdout)
    assert container.files() == {"file": data, "stream": data}
    workspace.files.download_to(f"{point}/file", str(tmp_path / "down"), use_parallel=True)
    assert (tmp_path / "down").read_bytes() == workspace.files.download(f"{point}/stream").contents.read() == data


def test_fsspec_works_over_tls(services, daemon_environment, tmp_path, monkeypatch):
    port, data = free_port(), random.Random(3).randbytes(2_500_000)
    flags = ["--listen", f"127.0.0.1:{port}"]
    for name in ("cert", "key"):
        (tmp_path / name).write_text(services[name])
        flags += [f"--tls-{name}", tmp_path / name]
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", services["caFile"])
    with start_daemon(tmp_path, tmp_path / "root", daemon_environment, *flags) as daemon:
        token = daemon.cli("daemon", "token").strip()
        fs = fsspec.filesystem("dbfs", instance=f"127.0.0.1:{port}", token=token)
        fs.pipe_file("/tmp/a/b", data)
        fs.mv("/tmp/a/b", "/tmp/a/c")
        assert (fs.ls("/tmp/a", detail=False), fs.cat_file("/tmp/a/c")) == (["/tmp/a/c"], data)
        fs.rm("/tmp/a", recursive=True)
        assert list((daemon.root / "tmp").iterdir()) == []
