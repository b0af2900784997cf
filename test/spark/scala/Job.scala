import java.io.FileNotFoundException
import java.nio.file.{Files, Paths}
import java.rmi.RemoteException

import scala.reflect.ClassTag
import scala.util.{Failure, Try}

import dbfs.{dbutils, display, FileInfo}

/** Run by test/python/test_scala.py. */
object Job {
  import dbutils.{fs, secrets, widgets}

  def main(arguments: Array[String]): Unit = {
    checkWidgets()
    checkMounts()
    checkFiles("dbfs:/mnt/scala/t")
    checkFiles(s"file:${widgets.get("local")}/t")
    checkCopies(widgets.get("local"))
    checkDisplay()
    println("all held")
  }

  private def same(found: Any, wanted: Any): Unit = assert(found == wanted, s"$found is not $wanted")

  private def fails[Kind <: Throwable: ClassTag](words: String)(work: => Any): Unit = Try(work) match {
    case Failure(error: Kind) if error.getMessage.contains(words) => ()
    case Failure(other)                                           => throw new AssertionError(s"not $words", other)
    case other                                                    => throw new AssertionError(s"$other, not $words")
  }

  private def checkWidgets(): Unit = {
    widgets.text("day", "1")
    widgets.dropdown(name = "size", defaultValue = "s", choices = Seq("s", "m"), label = "Size")
    widgets.multiselect("sizes", "s,m", List("s", "m"))
    same(Seq("day", "size", "sizes").map(widgets.getAll()), Seq("23", "s", "s,m"))
    fails[IllegalArgumentException]("DefaultValueNotInChoicesList")(widgets.dropdown("x", "l", Seq("s")))
    widgets.remove("size")
    fails[IllegalArgumentException]("No input widget named size is defined")(widgets.get("size"))
    same(widgets.getArgument("size", "none"), "none")
  }

  private def checkMounts(): Unit = {
    val source = widgets.get("source")
    val options = Map(
      s"fs.azure.account.key.${source.split('@')(1)}" -> secrets.get(scope = "scala", key = "key"),
      "fs.azure.abfs.endpoint" -> widgets.get("endpoint")
    )
    assert(fs.mount(source = source, mountPoint = "/mnt/scala", extraConfigs = options))
    fails[RemoteException]("Directory already mounted: /mnt/scala")(fs.mount(source, "/mnt/scala", "", null, options))
    assert(fs.updateMount(source, "/mnt/scala", extraConfigs = options) && fs.refreshMounts())
    assert(fs.mounts().map(_.mountPoint).contains("/mnt/scala"))
    fails[RemoteException]("Directory not mounted: /mnt/none")(fs.unmount("/mnt/none"))
    fails[IllegalArgumentException]("holds mounts")(fs.rm("/mnt", recurse = true))
    same(secrets.list("scala").map(_.key), Seq("key"))
    assert(secrets.listScopes().exists(_.getName() == "scala"))
    fails[IllegalArgumentException]("Secret does not exist with scope: scala and key: x")(secrets.get("scala", "x"))
  }

  private def checkFiles(folder: String): Unit = {
    assert(fs.put(s"$folder/a.txt", "é") && fs.mkdirs(s"$folder/sub"))
    fails[java.io.IOException]("already exists")(fs.put(s"$folder/a.txt", "other"))
    fs.put(s"$folder/a.txt", "aé", overwrite = true)
    same((fs.head(s"$folder/a.txt"), fs.head(s"$folder/a.txt", maxBytes = 2)), ("aé", "a"))
    val listed = fs.ls(folder).map { case info @ FileInfo(path, name, size, _) => (path, name, size, info.isDir) }
    same(listed, Seq((s"$folder/a.txt", "a.txt", 3L, false), (s"$folder/sub/", "sub/", 0L, true)))
    fails[FileNotFoundException](s"$folder/none does not exist")(fs.ls(s"$folder/none"))
    fails[java.io.IOException]("not empty")(fs.rm(folder))
    same((fs.rm(folder, true), fs.rm(folder, true)), (true, false))
  }

  private def checkCopies(local: String): Unit = {
    fs.put(s"file:$local/up/a é.txt", "données")
    fs.put(s"file:$local/up/sub/big", "x" * 3000000)
    fails[java.io.IOException]("is a folder")(fs.cp(s"file:$local/up", "/mnt/scala/up"))
    fs.mv(s"file:$local/up", "/mnt/scala/up", recurse = true)
    assert(!Files.exists(Paths.get(local, "up")))
    fs.cp("/mnt/scala/up", s"file:$local/down", recurse = true)
    fs.cp("/mnt/scala/up", s"file:$local/down", recurse = true, checkMd5 = false)
    Thread.currentThread.interrupt()
    fails[java.io.InterruptedIOException]("Interrupted")(fs.rm(s"file:$local/down", recurse = true))
    assert(Thread.interrupted())
    fs.mv(s"file:$local/down/sub/big", s"file:$local/")
    same(Files.readString(Paths.get(local, "big")), "x" * 3000000)
    fs.mv("/mnt/scala/up", "/mnt/scala/kept", recurse = true)
    val throughFuse = s"file:${widgets.get("root")}/mnt/scala/kept"
    fails[java.io.IOException]("onto itself")(fs.mv(throughFuse, "/mnt/scala/kept", recurse = true))
    same(fs.head(s"${widgets.get("root")}/mnt/scala/kept/a é.txt"), "données")
    fails[FileNotFoundException]("does not exist")(fs.cp(s"file:$local/none", "/mnt/scala"))
  }

  private def checkDisplay(): Unit = {
    def shown(data: Any): String = {
      val text = new java.io.ByteArrayOutputStream
      Console.withOut(text)(display(data))
      text.toString
    }
    same(shown(Seq((1, "a\u001b"), (10, null))), "_1  _2\n--  -----\n 1  a\\x1b\n10  null\n")
    same(shown(secrets.list("scala")), "key\n---\nkey\n")
    same(shown(Seq.empty), "value\n-----\n(no rows)\n")
  }
}
