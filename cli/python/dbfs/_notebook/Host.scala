// What a notebook's Scala cells are given. It is compiled by the notebook's own interpreter, so it fits any Spark's Scala,
// and into a package of its own, since the notebooks that `dbutils.notebook.run` starts share the JVM.

import java.io.ByteArrayOutputStream
import java.io.PrintStream
import java.util.Base64
import java.util.concurrent.{CompletableFuture, LinkedBlockingQueue, TimeUnit, TimeoutException}

import scala.tools.nsc.interpreter.IMain
import scala.util.control.ControlThrowable

import org.apache.spark.sql.{Dataset, SparkSession}

/** A call that Python answers, for it holds the widgets and runs other notebooks. */
final class Request(val call: String, val arguments: Array[String]) {
  val answer = new CompletableFuture[Either[String, Seq[String]]]

  def succeed(values: java.util.List[String]): Unit = answer.complete(Right(values.toArray(Array[String]()).toList))
  def fail(message: String): Unit = answer.complete(Left(message))
}

/** The side that Python sees. */
final class Host(interpreter: IMain, session: SparkSession, firstLine: Int) {
  Host.session = session
  // Executors know a cell's classes by these numbers, so no two notebooks may use the same.
  for (_ <- 1 to firstLine) interpreter.naming.freshLineId()

  // It waits, so that the value is hidden before it can be printed; but not for ever, for Python may have been killed.
  private val listening = dbfs.Secrets.onRead { value =>
    try Host.send("secret", Base64.getEncoder.encodeToString(value)).answer.get(10, TimeUnit.SECONDS)
    catch { case _: TimeoutException => () }
  }
  private val captured = new ByteArrayOutputStream

  def interpret(code: String, capture: Boolean): String = {
    val out = if (capture) new PrintStream(captured, true, "UTF-8") else new PrintStream(System.out, true, "UTF-8")
    try Console.withOut(out)(interpreter.interpret(code).toString)
    finally out.flush()
  }

  def takeOutput(): String =
    try captured.toString("UTF-8")
    finally captured.reset()

  def nextRequest(): Request = Host.requests.take()

  def close(): Unit = {
    listening.close()
    Host.send("close")
  }
}

object Host {
  var session: SparkSession = _
  private val requests = new LinkedBlockingQueue[Request]

  def ask(call: String, arguments: String*): Seq[String] =
    send(call, arguments: _*).answer.get().fold(message => throw new RuntimeException(message), identity)

  private def send(call: String, arguments: String*): Request = {
    val request = new Request(call, arguments.toArray)
    requests.put(request)
    request
  }
}

/** The side that cells see. */
object Names {
  lazy val spark = Host.session
  lazy val sc = spark.sparkContext
  lazy val sqlContext = spark.sqlContext

  def display(data: Any): Unit = dbfs.display(data)
  def displayHTML(html: String): Unit = Host.ask("html", html)
  def getArgument(name: String): String = dbutils.widgets.get(name)
  def getArgument(name: String, defaultValue: String): String = dbutils.widgets.getArgument(name, defaultValue)

  implicit final class Displayed(data: Dataset[_]) {
    def display(): Unit = dbfs.display(data)
  }

  object dbutils {
    val fs = dbfs.dbutils.fs
    val secrets = dbfs.dbutils.secrets

    def help(): Unit = Host.ask("help", "")

    object widgets {
      def text(name: String, defaultValue: String, label: String = ""): Unit = Host.ask("text", name, defaultValue)
      def dropdown(name: String, defaultValue: String, choices: Seq[String], label: String = ""): Unit =
        Host.ask("dropdown", name +: defaultValue +: choices: _*)
      def combobox(name: String, defaultValue: String, choices: Seq[String], label: String = ""): Unit =
        Host.ask("combobox", name +: defaultValue +: choices: _*)
      def multiselect(name: String, defaultValue: String, choices: Seq[String], label: String = ""): Unit =
        Host.ask("multiselect", name +: defaultValue +: choices: _*)
      def get(name: String): String = Host.ask("get", name).head
      def getArgument(name: String, defaultValue: String): String = Host.ask("getArgument", name, defaultValue).head
      def getAll(): Map[String, String] = Host.ask("getAll").grouped(2).map(pair => pair(0) -> pair(1)).toMap
      def remove(name: String): Unit = Host.ask("remove", name)
      def removeAll(): Unit = Host.ask("removeAll")
      def help(): Unit = Host.ask("help", "widgets")
      def help(method: String): Unit = Host.ask("help", "widgets", method)
    }

    object notebook {
      def run(path: String, timeoutSeconds: Int, arguments: scala.collection.Map[String, String] = Map()): String = {
        val pairs = arguments.toList.flatMap { case (name, value) => List(name, value) }
        Host.ask("run", path :: timeoutSeconds.toString :: pairs: _*).head
      }
      def exit(value: String): Unit = {
        Host.ask("exit", value)
        throw new ControlThrowable {}
      }
      def help(): Unit = Host.ask("help", "notebook")
      def help(method: String): Unit = Host.ask("help", "notebook", method)
    }
  }
}
