"""`dbutils.fs.cp` and `mv`, above all with one end on the local disk, for which the daemon calls Python back."""

import os
import random
import signal
import threading
from itertools import pairwise

import pytest
from azure.storage.blob import ContentSettings
from dbfs import DBUtils, ExecutionError, dbutils
from dbfs._disk import Disk

from rig import start_daemon

fs = dbutils.fs
FILES = {
    "a.txt": b"a",
    "empty": b"",
    "b/a.txt": b"other",
    "b/c/a.txt": b"third one",
    "b/c/big": random.Random(1).randbytes(3_000_000),
}


def fill(folder):
    for name, data in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_tree_survives_a_trip_through_every_kind_of_place(mount_on, flat, lake, tmp_path):
    fill(tmp_path / "in")
    (tmp_path / "in/hollow").mkdir()
    mount, container = mount_on(flat), lake.container()
    stops = [f"file:{tmp_path}/in", f"{mount.point}/t", f"{container.uri}/t", "/FileStore/trip", f"file:{tmp_path}/out"]
    for source, target in pairwise(stops):
        assert fs.mv(source, target, True, extra_configs=lake.options) is True
    assert fs.cp(f"file:{tmp_path}/out", f"file:{tmp_path}/copy", True) is True
    assert contents(tmp_path / "out") == contents(tmp_path / "copy") == FILES
    assert (tmp_path / "copy/hollow").is_dir()
    assert (mount.container.files(), container.files(), (tmp_path / "in").exists()) == ({}, {}, False)


def test_a_file_that_cannot_be_stored_is_not_deleted(daemon, flat, tmp_path):
    fill(tmp_path)
    container = flat.container()
    daemon.cli(
        "mount", container.uri, "/mnt/sealed", "--read-only", "--account-key", flat.key, "--endpoint", flat.endpoint
    )
    with pytest.raises(ExecutionError) as refusal:
        fs.mv(f"file:{tmp_path}", "/mnt/sealed/t", True)
    assert refusal.value.error_code == "PERMISSION_DENIED"
    assert contents(tmp_path) == FILES


def test_replacing_a_local_file_keeps_its_mode(daemon, tmp_path):
    (tmp_path / "private").write_text("old")
    (tmp_path / "private").chmod(0o600)
    fs.put("/tmp/private", "new", True)
    fs.cp("/tmp/private", f"file:{tmp_path}")
    assert (contents(tmp_path), (tmp_path / "private").stat().st_mode & 0o777) == ({"private": b"new"}, 0o600)


def test_a_tree_with_a_pipe_in_it_is_refused_whole(daemon, tmp_path):
    fill(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ExecutionError, match="pipe is not a regular file"):
        fs.mv(f"file:{tmp_path}", "/tmp/piped", True)
    assert contents(tmp_path) == FILES


def test_nothing_is_lost_by_moving_a_thing_onto_or_into_itself(mount_on, flat, daemon_environment, tmp_path):
    mount = mount_on(flat)
    fill(mount.host_path / "t")
    (tmp_path / "link").symlink_to(mount.host_path / "t")
    with start_daemon(tmp_path, tmp_path / "other", daemon_environment) as other:
        other.mount(mount.container, "/mnt/same")
        spellings = [
            f"{mount.point}/t",
            f"{mount.container.uri}/t",
            f"file:{mount.host_path}/t",
            f"file:{tmp_path}/link",
            f"file:{other.root}/mnt/same/t",
        ]
        for source in spellings:
            for target in spellings:
                for tails in [("/a.txt", "/a.txt"), ("/a.txt", "/"), ("/b", "/b"), ("/b", "/b/c")]:
                    with pytest.raises(ExecutionError, match=r"itself|same file"):
                        fs.mv(source + tails[0], target + tails[1], True, extra_configs=flat.options)
    assert mount.container.files() == {f"t/{name}": data for name, data in FILES.items()}


def test_a_download_that_is_cut_short_leaves_no_file(daemon_environment, tmp_path, monkeypatch):
    with start_daemon(tmp_path, tmp_path / "root", daemon_environment) as doomed:
        files = DBUtils(home=str(doomed.home)).fs
        files.put("/tmp/big", bytes(8 << 20))
        monkeypatch.setattr(Disk, "write", lambda *_: os.kill(doomed.pid, signal.SIGKILL))
        (tmp_path / "out").mkdir()
        with pytest.raises(ExecutionError, match="cut short"):
            files.cp("/tmp/big", f"file:{tmp_path}/out")
    assert list((tmp_path / "out").iterdir()) == []


def test_a_local_failure_is_reported_with_its_own_cause(daemon, tmp_path, monkeypatch):
    (tmp_path / "f").write_bytes(bytes(3 << 20))
    with pytest.raises(FileNotFoundError, match=r"java\.io\.FileNotFoundException"):
        fs.cp(f"file:{tmp_path}/none", "/tmp/none")
    versions = iter(range(9))
    monkeypatch.setattr("dbfs._disk._version", lambda _: str(next(versions)))
    with pytest.raises(ExecutionError, match="changed while it was read"):
        fs.mv(f"file:{tmp_path}/f", "/tmp/changing")
    assert ((tmp_path / "f").exists(), fs.rm("/tmp/changing")) == (True, False)


def test_an_interrupt_ends_the_work_and_leaves_no_partial_file(daemon, tmp_path, monkeypatch):
    for number in range(40):
        fs.put(f"/tmp/interrupted/{number}", "x")
    write, once = Disk.write, threading.Lock()

    def interrupting(*args):
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        write(*args)

    monkeypatch.setattr(Disk, "write", interrupting)
    with pytest.raises(KeyboardInterrupt):
        fs.mv("/tmp/interrupted", f"file:{tmp_path}", True)
    assert [name for name in contents(tmp_path) if name.endswith(".partial")] == []
    assert len(fs.ls("/tmp/interrupted")) >= 32


def test_a_download_goes_on_from_where_it_was_interrupted(mount_on, flat, tmp_path, monkeypatch):
    source, data = f"{mount_on(flat).point}/large", random.randbytes(9 << 20)
    (tmp_path / "up").write_bytes(data)
    fs.mv(f"file:{tmp_path}/up", source)
    write, written = Disk.write, []

    def interrupting(*args):
        write(*args)
        written.append(len(args[-1]))
        if len(written) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(Disk, "write", interrupting)
    with pytest.raises(KeyboardInterrupt):
        fs.cp(source, f"file:{tmp_path}/down")
    fs.cp(source, f"file:{tmp_path}/down")
    assert (os.listdir(tmp_path), (tmp_path / "down").read_bytes() == data, sum(written)) == (["down"], True, len(data))


def test_a_wrong_md5_fails_a_copy_unless_the_check_is_off(mount_on, flat, tmp_path):
    mount = mount_on(flat)
    fs.put(f"{mount.point}/a", "hello")
    mount.container.client.get_blob_client("a").set_http_headers(ContentSettings(content_md5=bytearray(16)))
    with pytest.raises(ExecutionError, match="does not match the MD5"):
        fs.cp(f"{mount.point}/a", f"file:{tmp_path}")
    assert contents(tmp_path) == {}
    fs.cp(f"{mount.point}/a", f"file:{tmp_path}", check_md5=False)
    assert contents(tmp_path) == {"a": b"hello"}
