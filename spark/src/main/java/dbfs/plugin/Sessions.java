package dbfs.plugin;

import static java.nio.charset.StandardCharsets.UTF_8;

import dbfs.daemon.Daemon;
import dbfs.daemon.Json;
import dbfs.hadoop.Settings;
import java.io.IOException;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.WeakHashMap;
import org.apache.spark.SparkContext;
import org.apache.spark.TaskContext;
import org.apache.spark.api.plugin.PluginContext;
import org.apache.spark.sql.SparkSession;
import scala.Option;

/**
 * Finds the session that a thread works for. A job's properties are written to the event log, so its tasks get only a
 * random ticket, for which the driver gives them the session's options.
 */
public final class Sessions implements Settings.Application {
  private static final String TICKET = "dbfs.session";

  private record Redeemed(long task, Optional<Map<String, String>> options) {}

  private final PluginContext plugin;
  /** Null on an executor. */
  private final SparkContext context;
  /** Null on the driver. */
  private final SameMounts mounts;
  private final Map<SparkSession, String> tickets = new WeakHashMap<>();
  private final ThreadLocal<Redeemed> redeemed = new ThreadLocal<>();

  Sessions(PluginContext plugin, SparkContext context, SameMounts mounts) {
    this.plugin = plugin;
    this.context = context;
    this.mounts = mounts;
  }

  /** The thread's active session, or else the default one. */
  public static Optional<SparkSession> current() {
    Option<SparkSession> active = SparkSession.getActiveSession();
    Option<SparkSession> session = active.isDefined() ? active : SparkSession.getDefaultSession();
    return session.isDefined() ? Optional.of(session.get()) : Optional.empty();
  }

  /** From spark.conf, the context's Hadoop configuration and spark.hadoop.*, of which the first counts most. */
  public static Map<String, String> optionsOf(SparkSession session) {
    return Settings.optionsIn(session.sessionState().newHadoopConf());
  }

  @Override
  public Optional<Map<String, String>> sessionOptions() throws IOException {
    TaskContext task = TaskContext.get();
    if (task != null) {
      Redeemed last = redeemed.get();
      if (last == null || last.task() != task.taskAttemptId()) {
        redeemed.set(new Redeemed(task.taskAttemptId(), ask(task.getLocalProperty(TICKET))));
      }
      return redeemed.get().options();
    }
    Optional<SparkSession> session = context == null ? Optional.empty() : current();
    session.ifPresent(found -> context.setLocalProperty(TICKET, ticketOf(found)));
    return session.map(Sessions::optionsOf);
  }

  @Override
  public String initial(String key) {
    return plugin.conf().get(key, null);
  }

  @Override
  public void checkPath(Daemon daemon, String path) throws IOException {
    if (mounts != null) {
      mounts.check(daemon, path);
    }
  }

  /** JSON, or "" for a session that is gone. */
  synchronized String redeem(Object ticket) {
    return tickets.entrySet().stream()
        .filter(entry -> entry.getValue().equals(ticket))
        .map(entry -> Json.object(optionsOf(entry.getKey())).toString())
        .findAny()
        .orElse("");
  }

  private synchronized String ticketOf(SparkSession session) {
    return tickets.computeIfAbsent(session, unused -> UUID.randomUUID().toString());
  }

  private Optional<Map<String, String>> ask(String ticket) throws IOException {
    String json;
    try {
      json = ticket == null ? "" : context != null ? redeem(ticket) : String.valueOf(plugin.ask(ticket));
    } catch (Exception error) {
      throw new IOException("Spark's driver did not tell this task its storage options.", error);
    }
    return json.isEmpty() ? Optional.empty() : Optional.of(Json.texts(Json.parse(json.getBytes(UTF_8))));
  }
}
