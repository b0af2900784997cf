import base64
import importlib.resources
import os
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import dbfs
import pytest
from dbfs import DBUtils, ExecutionError, FileInfo, MountInfo, dbutils

fs = dbutils.fs
pytestmark = pytest.mark.usefixtures("daemon")
NAMES = ["a#b (7)", "100%2", "a%412", "q?x=1", "a+b&c", "данные 數據"]


def test_the_package_is_typed_and_needs_only_the_standard_library():
    assert importlib.resources.files(dbfs).joinpath("py.typed").is_file()
    code = "import sys; old = set(sys.modules); import dbfs; print(*{m.split('.')[0] for m in set(sys.modules) - old})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    # multiprocessing gives __main__ a second name.
    assert set(loaded) - sys.stdlib_module_names - {"__mp_main__"} == {"dbfs"}


def test_ls_describes_files_and_folders_as_databricks_does(mount):
    assert fs.put(f"{mount.point}/a.txt", "héllo") is True
    assert fs.mkdirs(f"dbfs:{mount.point}/b/c") is True
    file, folder = fs.ls(path=mount.point)
    assert file == FileInfo(f"dbfs:{mount.point}/a.txt", "a.txt", 6, pytest.approx(time.time() * 1000, abs=600_000))
    assert folder[:3] == (f"dbfs:{mount.point}/b/", "b/", 0)
    assert (file.isFile(), file.isDir(), folder.isFile(), folder.isDir()) == (True, False, False, True)
    assert [info[:3] for info in fs.ls(file.path)] == [file[:3]]


def test_the_paths_that_ls_gives_lead_back_to_their_files(mount_on, flat, tmp_path):
    mount = mount_on(flat)
    options = {"extra_configs": flat.options}
    for folder in (f"{mount.point}/m", f"{mount.container.uri}/d", f"file:{tmp_path}"):
        for name in NAMES:
            fs.put(f"{folder}/{name}", name, **options)
        assert {i.name: fs.head(i.path, **options) for i in fs.ls(folder, **options)} == {n: n for n in NAMES}
    assert set(mount.container.files()) == {f"{folder}/{name}" for folder in "md" for name in NAMES}


@pytest.mark.parametrize("scheme", ["dbfs:", "file:"])
def test_put_head_and_rm(scheme, tmp_path):
    folder = f"{scheme}{tmp_path}/folder"
    fs.put(f"{folder}/a", "aé")
    with pytest.raises(ExecutionError, match="already exists"):
        fs.put(f"{folder}/a", "other")
    assert [fs.head(f"{folder}/a", maxBytes=count) for count in range(5)] == ["", "a", "a", "aé", "aé"]
    fs.put(f"{folder}/a", "x" * 70_000, overwrite=True)
    assert len(fs.head(f"{folder}/a")) == 65_536
    with pytest.raises(ExecutionError, match="not empty"):
        fs.rm(folder)
    with pytest.raises(ExecutionError, match="True or False"):
        fs.rm(folder, "false")
    assert (fs.rm(folder, True), fs.rm(folder, True)) == (True, False)
    for call in (fs.ls, fs.head, lambda path: fs.cp(path, "/tmp/x")):
        with pytest.raises(FileNotFoundError, match=r"java\.io\.FileNotFoundException"):
            call(folder)


def test_paths_that_lead_into_the_filesystem_are_its_files(mount_on, flat, monkeypatch):
    mount = mount_on(flat)
    fs.put("tmp/precious", "kept", True)
    fs.put(mount.host_path / "tmp/a", "scratch")
    assert mount.container.files() == {"tmp/a": b"scratch"}
    with monkeypatch.context() as patch:
        patch.chdir(mount.host_path)
        assert fs.rm("tmp", True) is True
    assert (mount.container.files(), fs.head("/tmp/precious")) == ({}, "kept")


def test_a_busy_daemon_is_waited_for_and_a_silent_one_is_not(tmp_path, monkeypatch):
    (folder := tmp_path / "clusters/default").mkdir(parents=True)
    monkeypatch.chdir(folder)
    monkeypatch.setattr("dbfs._transport.SILENCE_SECONDS", 0.05)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("daemon.sock")
        server.listen()
        touched = os.stat("daemon.sock").st_mtime
        clock = iter([touched, touched, touched + 60])
        monkeypatch.setattr("dbfs._transport.time", SimpleNamespace(time=lambda: next(clock)))
        with pytest.raises(ExecutionError, match="does not answer"):
            DBUtils(home=str(tmp_path)).fs.mounts()
    assert list(clock) == []


def test_rm_refuses_what_holds_mounts(daemon):
    fs.put("/tmp/kept", "kept", True)
    for path in ("/", "/mnt/", "dbfs:/tmp/..", f"file:{daemon.root}", f"file:{daemon.root}/mnt"):
        with pytest.raises(ExecutionError, match="holds mounts"):
            fs.rm(path, True)
    assert fs.head("/tmp/kept") == "kept"


@pytest.mark.parametrize(
    ("path", "cause"),
    [("", "not empty"), (None, "must be text"), ("dbfs://mnt/x", "has no host"), ("s3a://b/x", "not supported")],
)
def test_a_bad_path_is_refused_with_the_cause(path, cause):
    with pytest.raises(ExecutionError, match=cause):
        fs.ls(path)


def test_a_mount_given_a_secret_follows_its_rotation(daemon, flat):
    container = flat.container()
    daemon.cli("secrets", "create-scope", "rotating")
    daemon.cli("secrets", "put-secret", "rotating", "key", stdin=flat.key)
    configs = flat.options | {f"fs.azure.account.key.{flat.host}": dbutils.secrets.get("rotating", "key")}
    assert dbutils.secrets.get("rotating", "key") == flat.key
    assert fs.mount(source=container.uri, mount_point="/mnt/rotating", extra_configs=configs) is True
    assert fs.mounts()[0] == MountInfo("/", "DatabricksRoot", "")
    assert MountInfo("/mnt/rotating", container.uri, "") in fs.mounts()
    with pytest.raises(ExecutionError, match="Directory already mounted: /mnt/rotating"):
        fs.mount(container.uri, "/mnt/rotating", "", None, configs)

    daemon.cli("secrets", "put-secret", "rotating", "key", stdin=base64.b64encode(bytes(64)).decode())
    with pytest.raises(ExecutionError) as refusal:
        fs.ls("/mnt/rotating")
    assert refusal.value.error_code == "PERMISSION_DENIED"

    assert fs.updateMount(container.uri, mountPoint="/mnt/rotating", extraConfigs=flat.options) is True
    assert (fs.refreshMounts(), fs.ls("/mnt/rotating"), fs.unmount("/mnt/rotating")) == (True, [], True)
    with pytest.raises(ExecutionError, match="Directory not mounted: /mnt/rotating"):
        fs.unmount("/mnt/rotating")


def test_a_secret_is_a_plain_string(daemon):
    daemon.cli("secrets", "create-scope", "hidden")
    daemon.cli("secrets", "put-secret", "hidden", "a@b", stdin="pässword")
    secret = dbutils.secrets.get(scope="hidden", key="a@b")
    assert f"{secret}" == secret == dbutils.secrets.getBytes("hidden", "a@b").decode() == "pässword"
    assert (type(secret), str({"pw": secret})) == (str, "{'pw': 'pässword'}")
    assert [entry.key for entry in dbutils.secrets.list("hidden")] == ["a@b"]
    assert "hidden" in [scope.name for scope in dbutils.secrets.listScopes()]
    with pytest.raises(ExecutionError, match="Secret does not exist with scope: hidden and key: other"):
        dbutils.secrets.get("hidden", "other")


def test_a_daemon_that_is_not_running_is_named(tmp_path):
    with pytest.raises(ExecutionError, match="dbfs daemon start --cluster other"):
        DBUtils(home=str(tmp_path), cluster="other").fs.ls("/")


def test_help_covers_all_methods_or_one(capsys):
    fs.help()
    assert len(capsys.readouterr().out.splitlines()) == 12
    fs.help("cp")
    assert capsys.readouterr().out.startswith("dbutils.fs.cp(from_, to, recurse=False")
    dbutils.secrets.help()
    assert "dbutils.secrets.listScopes(): " in capsys.readouterr().out
