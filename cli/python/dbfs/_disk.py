"""The system calls that the daemon asks of this process's disk during one command."""

import base64
import errno
import hashlib
import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal

from ._transport import Json

# How the name ends of a partial file that outlasts its command.
RESUMABLE = ".resume"
PAGE_ENTRIES = 1000


class Disk:
    """The first argument of each method is the path to name if it fails."""

    def __init__(self) -> None:
        # Files being read, by a number, and partial files, by their paths.
        self._open: dict[str, BinaryIO] = {}
        self._unlisted: dict[str, list[str]] = {}
        self._hashes: dict[str, hashlib._Hash] = {}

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

    def entries(self, folder: str, key: str, start: str) -> list[object]:
        """A page of the entries whose names start so, and whether the same key will give more."""
        names = self._unlisted.pop(key, None) or [name for name in os.listdir(folder) if name.startswith(start)]
        found = []
        for _ in range(min(len(names), PAGE_ENTRIES)):
            with suppress(FileNotFoundError):
                found.append(self.stat(os.path.join(folder, names.pop()), False))
        if names:
            self._unlisted[key] = names
        return [found, bool(names)]

    def read(self, path: str, key: str, length: int, algorithm: str | None, send: bool) -> tuple[list[object], bytes]:
        """The next bytes, only hashed unless they are to be sent. Opens the file at first, and closes it at its end."""
        file = self._open[key] = self._open.get(key) or open(path, "rb")  # noqa: SIM115
        before = _version(os.fstat(file.fileno()))
        data = file.read(length)
        after = _version(os.fstat(file.fileno()))
        digest = None
        if algorithm:
            running = self._hashes.setdefault(key, getattr(hashlib, algorithm)(usedforsecurity=False))
            running.update(data)
            digest = base64.b64encode(running.digest()).decode()
        if len(data) < length:
            self.close(key)
        return [before, after, len(data), digest], data if send else b""

    def resume(self, path: str, earlier: str, partial: str) -> int:
        """Goes on with a partial file of this user's under a new name, and gives its size."""
        found = os.lstat(earlier)
        if not stat.S_ISREG(found.st_mode) or found.st_uid != os.geteuid():
            return 0
        os.rename(earlier, partial)
        return self._begin(path, partial, "r+b").seek(0, os.SEEK_END)

    def write(self, path: str, partial: str, end: Json | None, data: bytes) -> None:
        """Adds to the partial file, which it makes at first. With `end`, that is synced and replaces `path`."""
        file = self._open.get(partial) or self._begin(path, partial, "xb")
        file.write(data)
        if end is None:
            return
        with file:
            file.flush()
            if end["mtimeMs"] is not None:
                os.utime(file.fileno(), ns=(end["mtimeMs"] * 10**6,) * 2)
            os.fsync(file.fileno())
        self.rename(partial, path, end["overwrite"])
        del self._open[partial]

    def close(self, key: str) -> None:
        """A partial file is deleted, unless it can be resumed."""
        self._hashes.pop(key, None)
        if file := self._open.pop(key, None):
            with suppress(OSError):
                file.close()
            if key.startswith("/") and not key.endswith(RESUMABLE):
                Path(key).unlink(missing_ok=True)

    def close_all(self) -> None:
        for key in list(self._open):
            with suppress(OSError):
                self.close(key)

    def mkdir(self, path: str) -> None:
        os.mkdir(path)

    def sync(self, folder: str) -> None:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise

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

    def _begin(self, path: str, partial: str, how: Literal["xb", "r+b"]) -> BinaryIO:
        """The partial file gets the owner and mode of the one that it will replace."""
        replaced = os.stat(path) if os.path.isfile(path) else None
        mode = replaced.st_mode & 0o777 if replaced else 0o666
        file = open(partial, how, opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        self._open[partial] = file
        if replaced:
            # Only root may give a file away, and some filesystems have no modes.
            with suppress(OSError):
                os.fchmod(file.fileno(), mode)
                os.fchown(file.fileno(), replaced.st_uid, replaced.st_gid)
        return file


def _version(found: os.stat_result) -> str:
    return f"{found.st_dev}:{found.st_ino}:{found.st_size}:{found.st_mtime_ns}"
