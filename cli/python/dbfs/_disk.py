"""The system calls that the daemon asks of this process's disk during one command."""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ._transport import Json


class Disk:
    """The first argument of each method is the path to name if it fails."""

    def __init__(self) -> None:
        # Files being read, by a number, and partial files, by their paths.
        self._open: dict[str, BinaryIO] = {}

    def mountinfo(self) -> str:
        return os.fsdecode(Path("/proc/self/mountinfo").read_bytes())

    def realpath(self, path: str) -> str:
        return os.path.realpath(path, strict=True)

    def stat(self, path: str, follow: bool) -> Json:
        found = os.stat(path, follow_symlinks=follow)
        return {
            "name": os.path.basename(path),
            "mode": found.st_mode,
            "size": found.st_size,
            "mtimeMs": found.st_mtime_ns // 10**6,
            "device": found.st_dev,
            "version": _version(found),
        }

    def entries(self, folder: str) -> list[Json]:
        found = []
        for name in os.listdir(folder):
            with suppress(FileNotFoundError):
                found.append(self.stat(os.path.join(folder, name), False))
        return found

    def read(self, path: str, key: str, length: int) -> tuple[list[str], bytes]:
        """The file's version before and after, and its next bytes. Opens it at first, and closes it at its end."""
        file = self._open[key] = self._open.get(key) or open(path, "rb")  # noqa: SIM115
        before = _version(os.fstat(file.fileno()))
        data = file.read(length)
        after = _version(os.fstat(file.fileno()))
        if len(data) < length:
            self.close(key)
        return [before, after], data

    def create(self, path: str, partial: str) -> None:
        """Begins the partial file that will replace `path`, with its owner and mode."""
        replaced = os.stat(path) if os.path.isfile(path) else None
        mode = replaced.st_mode & 0o777 if replaced else 0o666
        file = open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        self._open[partial] = file
        if replaced:
            # Only root may give a file away, and some filesystems have no modes.
            with suppress(OSError):
                os.fchmod(file.fileno(), mode)
                os.fchown(file.fileno(), replaced.st_uid, replaced.st_gid)

    def write(self, _path: str, partial: str, data: bytes) -> None:
        self._open[partial].write(data)

    def commit(self, path: str, partial: str, overwrite: bool, mtime_ms: int | None) -> None:
        with self._open[partial] as file:
            file.flush()
            if mtime_ms is not None:
                os.utime(file.fileno(), ns=(mtime_ms * 10**6,) * 2)
            os.fsync(file.fileno())
        self.rename(partial, path, overwrite)
        del self._open[partial]

    def close(self, key: str) -> None:
        """A partial file is deleted."""
        if file := self._open.pop(key, None):
            with suppress(OSError):
                file.close()
            if key.startswith("/"):
                Path(key).unlink(missing_ok=True)

    def close_all(self) -> None:
        for key in list(self._open):
            with suppress(OSError):
                self.close(key)

    def mkdir(self, path: str) -> None:
        os.mkdir(path)
        _sync(os.path.dirname(path))

    def unlink(self, path: str, version: str | None) -> bool:
        """False, with nothing removed, if a version is given and the file is another."""
        if version is not None and _version(os.lstat(path)) != version:
            return False
        os.unlink(path)
        return True

    def rmdir(self, path: str) -> None:
        os.rmdir(path)

    def rmtree(self, path: str) -> None:
        shutil.rmtree(path)

    def rename(self, from_path: str, to_path: str, overwrite: bool) -> None:
        if not overwrite and os.path.lexists(to_path):
            raise FileExistsError(errno.EEXIST, "its new name is taken")
        os.rename(from_path, to_path)
        _sync(os.path.dirname(to_path))


def _version(found: os.stat_result) -> str:
    return f"{found.st_dev}:{found.st_ino}:{found.st_size}:{found.st_mtime_ns}"


def _sync(folder: str) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise
