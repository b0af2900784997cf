import codecs
import os
import sys
from typing import NamedTuple

from ._arguments import flag, notebook_call
from ._command import Outcome, run_command
from ._errors import ExecutionError
from ._help import print_help
from ._options import ExtraConfigs, direct_options, mount_options
from ._transport import Json, Transport

PathLike = str | os.PathLike[str]


class FileInfo(NamedTuple):
    path: str
    name: str
    size: int
    modificationTime: int

    def isDir(self) -> bool:
        return self.name.endswith("/")

    def isFile(self) -> bool:
        return not self.isDir()


class MountInfo(NamedTuple):
    mountPoint: str
    source: str
    encryptionType: str


class FileUtilities:
    """`dbutils.fs`. A path is `/x`, `dbfs:/x`, `file:/x`, or a storage URI.

    A storage URI takes its options from the call's `extra_configs`, or else from the Spark session's conf.
    """

    def __init__(self, transport: Transport, spark: object) -> None:
        self._transport = transport
        self._spark = spark

    @notebook_call
    def ls(self, dir: PathLike, *, extra_configs: ExtraConfigs = None) -> list[FileInfo]:
        """The entries of a folder, or the one file."""
        rows = self._run("ls", [dir], extra_configs).rows
        return sorted(FileInfo(row["path"], row["name"], row["size"], row["modificationTime"]) for row in rows)

    @notebook_call
    def head(self, file: PathLike, max_bytes: int = 65536, *, extra_configs: ExtraConfigs = None) -> str:
        """The start of a file, as UTF-8 text.

        A character that max_bytes cuts in two is left out.
        """
        if not isinstance(max_bytes, int) or max_bytes < 0:
            raise ExecutionError("max_bytes must be a whole number, 0 or more.")
        data = self._run("cat", [file], extra_configs, maxBytes=min(max_bytes, 2**53 - 1)).output
        return codecs.getincrementaldecoder("utf-8")("replace").decode(data, final=len(data) < max_bytes)

    @notebook_call
    def put(
        self, file: PathLike, contents: str | bytes, overwrite: bool = False, *, extra_configs: ExtraConfigs = None
    ) -> bool:
        """Writes text as UTF-8, or bytes, and makes the file's parents."""
        if not isinstance(contents, str | bytes):
            raise ExecutionError(f"contents must be text or bytes, not {type(contents).__name__}.")
        data = contents.encode() if isinstance(contents, str) else contents
        return self._run("put", [file], extra_configs, data, overwrite=flag("overwrite", overwrite)).result

    @notebook_call
    def mkdirs(self, dir: PathLike, *, extra_configs: ExtraConfigs = None) -> bool:
        """Makes a folder and its parents."""
        return self._run("mkdirs", [dir], extra_configs).result

    @notebook_call
    def cp(
        self,
        from_: PathLike,
        to: PathLike,
        recurse: bool = False,
        *,
        extra_configs: ExtraConfigs = None,
        check_md5: bool = True,
    ) -> bool:
        """Copies a file, or a folder's contents, also between stores.

        A file goes into a folder that exists. Files that are already there are replaced.
        """
        return self._copy("cp", [from_, to], extra_configs, recurse, check_md5)

    @notebook_call
    def mv(
        self,
        from_: PathLike,
        to: PathLike,
        recurse: bool = False,
        *,
        extra_configs: ExtraConfigs = None,
        check_md5: bool = True,
    ) -> bool:
        """Moves a file or a folder's contents, deleting only what has been stored."""
        return self._copy("mv", [from_, to], extra_configs, recurse, check_md5)

    @notebook_call
    def rm(self, dir: PathLike, recurse: bool = False, *, extra_configs: ExtraConfigs = None) -> bool:
        """Removes a file or a folder, and tells whether there was one.

        With recurse, a mount point loses all its files. To keep them, use unmount.
        """
        return self._run("rm", [dir], extra_configs, recursive=flag("recurse", recurse)).result

    @notebook_call
    def mount(
        self,
        source: str,
        mount_point: str,
        encryption_type: str = "",
        owner: str | None = None,
        extra_configs: ExtraConfigs = None,
    ) -> bool:
        """Mounts a container, or a folder in it, under /mnt.

        extra_configs holds Hadoop options. owner is ignored, as on Databricks.
        """
        return self._change("mount", _definition(source, mount_point, encryption_type, owner, extra_configs))

    @notebook_call
    def updateMount(
        self,
        source: str,
        mount_point: str,
        encryption_type: str = "",
        owner: str | None = None,
        extra_configs: ExtraConfigs = None,
    ) -> bool:
        """Gives a mount another source or other options."""
        return self._change("update", _definition(source, mount_point, encryption_type, owner, extra_configs))

    @notebook_call
    def unmount(self, mount_point: str) -> bool:
        """Removes a mount, and leaves its files where they are."""
        return self._change("unmount", {"mountPoint": mount_point})

    def refreshMounts(self) -> bool:
        """Makes this machine's daemons read mounts, secrets and metadata again."""
        return self._change("refresh", {})

    def mounts(self) -> list[MountInfo]:
        """What is mounted."""
        rows = self._transport.get("/api/dbfs/mounts")["mounts"]
        return [MountInfo(row["mountPoint"], row["source"], row["encryptionType"]) for row in rows]

    def help(self, method: str | None = None) -> None:
        print_help("dbutils.fs", self, method)

    def _copy(self, name: str, ends: list[PathLike], extra_configs: ExtraConfigs, recurse: bool, check: bool) -> bool:
        recurse, check = flag("recurse", recurse), flag("check_md5", check)
        return self._run(name, ends, extra_configs, recursive=recurse, checkMd5=check, stopAtFirst=True).result

    def _run(
        self, name: str, paths: list[PathLike], extra_configs: ExtraConfigs, contents: bytes = b"", **flags: object
    ) -> Outcome:
        texts = [os.fspath(path) if isinstance(path, os.PathLike) else path for path in paths]
        if not all(isinstance(text, str) for text in texts):
            raise ExecutionError("A path must be text.")
        command = {"name": name, "paths": texts, **flags}
        return run_command(self._transport, command, lambda: direct_options(extra_configs, self._spark), contents)

    def _change(self, route: str, body: Json) -> bool:
        for notice in self._transport.post(f"/api/dbfs/mounts/{route}", body).get("notices", []):
            print(f"Note: {notice}", file=sys.stderr)
        return True


def _definition(source: str, point: str, encryption_type: object, owner: object, extra_configs: ExtraConfigs) -> Json:
    if encryption_type not in ("", None) or not isinstance(owner, str | None):
        raise ExecutionError("Azure takes no encryption_type; give the options by name, as extra_configs=...")
    return {"source": source, "mountPoint": point, "options": mount_options(extra_configs)}
