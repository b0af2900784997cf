package dbfs

import scala.collection.immutable

import dbfs.utilities.{Collections, FileCalls, Help, SecretCalls, Widgets}

/** Databricks' `dbutils`, served by the daemon of this machine. It works in tasks too. */
object dbutils {
  def help(): Unit = Console.println("See dbutils.fs.help(), dbutils.secrets.help() and dbutils.widgets.help().")

  /** A path is `/x`, `dbfs:/x`, `file:/x`, or a storage URI, which takes its options from the Spark session. */
  object fs extends java.io.Serializable {
    def ls(dir: String): immutable.Seq[FileInfo] = new Results[FileCalls.Listed, FileInfo] {
      def one(row: FileCalls.Listed) = new FileInfo(row.path, row.name, row.size, row.mtimeMs)
    }.of(FileCalls.ls(dir))

    def head(file: String, maxBytes: Int = 65536): String = FileCalls.head(file, maxBytes)
    def put(file: String, contents: String, overwrite: Boolean = false): Boolean =
      FileCalls.put(file, contents, overwrite)
    def mkdirs(dir: String): Boolean = FileCalls.mkdirs(dir)
    def cp(from: String, to: String, recurse: Boolean = false): Boolean = cp(from, to, recurse, true)
    def cp(from: String, to: String, recurse: Boolean, checkMd5: Boolean): Boolean =
      FileCalls.transfer(from, to, false, recurse, checkMd5)
    def mv(from: String, to: String, recurse: Boolean = false): Boolean = mv(from, to, recurse, true)
    def mv(from: String, to: String, recurse: Boolean, checkMd5: Boolean): Boolean =
      FileCalls.transfer(from, to, true, recurse, checkMd5)
    def rm(dir: String, recurse: Boolean = false): Boolean = FileCalls.rm(dir, recurse)

    /** `owner` is ignored, as on Databricks. */
    def mount(
        source: String,
        mountPoint: String,
        encryptionType: String = "",
        owner: String = null,
        extraConfigs: collection.Map[String, String] = immutable.Map.empty
    ): Boolean = FileCalls.mount("mount", source, mountPoint, encryptionType, Collections.map(extraConfigs))

    def updateMount(
        source: String,
        mountPoint: String,
        encryptionType: String = "",
        owner: String = null,
        extraConfigs: collection.Map[String, String] = immutable.Map.empty
    ): Boolean = FileCalls.mount("update", source, mountPoint, encryptionType, Collections.map(extraConfigs))

    def unmount(mountPoint: String): Boolean = FileCalls.unmount(mountPoint)
    def refreshMounts(): Boolean = FileCalls.refreshMounts()

    def mounts(): immutable.Seq[MountInfo] = new Results[FileCalls.Mounted, MountInfo] {
      def one(row: FileCalls.Mounted) = new MountInfo(row.mountPoint, row.source, row.encryptionType)
    }.of(FileCalls.mounts())

    def help(): Unit = help("")
    def help(method: String): Unit = Console.println(Help.of("fs", method))
  }

  object secrets extends java.io.Serializable {

    /** A mount that is given this very string stores only the secret's name, and so follows its rotation. */
    def get(scope: String, key: String): String = SecretCalls.get(scope, key)
    def getBytes(scope: String, key: String): Array[Byte] = SecretCalls.getBytes(scope, key)

    def list(scope: String): immutable.Seq[SecretMetadata] = new Results[String, SecretMetadata] {
      def one(key: String) = new SecretMetadata(key)
    }.of(SecretCalls.keys(scope))

    def listScopes(): immutable.Seq[SecretScope] = new Results[String, SecretScope] {
      def one(name: String) = new SecretScope(name)
    }.of(SecretCalls.scopes())

    def help(): Unit = help("")
    def help(method: String): Unit = Console.println(Help.of("secrets", method))
  }

  object widgets {
    private val defined = new Widgets

    def text(name: String, defaultValue: String, label: String = ""): Unit = defined.define(name, defaultValue)
    def dropdown(name: String, defaultValue: String, choices: collection.Seq[String], label: String = ""): Unit =
      defined.choose(name, defaultValue, Collections.list(choices, Int.MaxValue), false)
    def combobox(name: String, defaultValue: String, choices: collection.Seq[String], label: String = ""): Unit =
      defined.define(name, defaultValue)
    def multiselect(name: String, defaultValue: String, choices: collection.Seq[String], label: String = ""): Unit =
      defined.choose(name, defaultValue, Collections.list(choices, Int.MaxValue), true)

    def get(name: String): String = defined.get(name)
    def getArgument(name: String, defaultValue: String): String = defined.all().getOrDefault(name, defaultValue)
    def getAll(): immutable.Map[String, String] = Collections.scalaMap(defined.all())
    def remove(name: String): Unit = defined.remove(name)
    def removeAll(): Unit = defined.removeAll()

    def help(): Unit = help("")
    def help(method: String): Unit = Console.println(Help.of("widgets", method))
  }

  private abstract class Results[Row, Result] {
    def one(row: Row): Result

    def of(rows: java.util.List[Row]): immutable.Seq[Result] = {
      var results: immutable.List[Result] = immutable.Nil
      val rest = rows.listIterator(rows.size)
      while (rest.hasPrevious) results = new immutable.::(one(rest.previous()), results)
      results
    }
  }
}
