package dbfs.hadoop;

import dbfs.daemon.Daemon;
import dbfs.daemon.Places;
import java.io.IOException;
import java.util.Arrays;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import org.apache.hadoop.conf.Configuration;

/** What a Hadoop configuration says about the daemon, and about signing in to Azure. */
public final class Settings {
  private static final String AZURE = "fs.azure.";
  private static final String IN_SPARK = "spark.hadoop.";

  /** What Spark knows beyond a configuration. Its plugin provides this, so that the filesystem runs without Spark. */
  public interface Application {
    /** The options of the session that this thread works for. */
    Optional<Map<String, String>> sessionOptions() throws IOException;

    /** The value that a setting had when Spark started, or null. */
    String initial(String key);

    /** Throws if a DBFS path leads elsewhere through this daemon than it does on the driver. */
    void checkPath(Daemon daemon, String path) throws IOException;
  }

  private static volatile Application application;

  private Settings() {}

  public static void runIn(Application running) {
    application = running;
  }

  public static Daemon daemon(Configuration conf) {
    return Places.daemon(conf.getRaw(Places.SOCKET_KEY));
  }

  /** The daemon that Spark's settings name. Before Spark has started, spark-submit holds them as properties. */
  public static Daemon daemon() {
    Application running = application;
    String key = IN_SPARK + Places.SOCKET_KEY;
    return Places.daemon(running == null ? System.getProperty(key) : running.initial(key));
  }

  /** The options of the session that this thread works for, if Spark runs with the plugin. */
  public static Optional<Map<String, String>> sessionOptions() throws IOException {
    Application running = application;
    return running == null ? Optional.empty() : running.sessionOptions();
  }

  /** The options for Azure in exactly this configuration, less Hadoop's own defaults. */
  public static Map<String, String> optionsIn(Configuration conf) {
    Map<String, String> options = new TreeMap<>();
    Map<String, String> later = new TreeMap<>();
    Application running = application;
    for (Map.Entry<String, String> setting : conf) {
      String key = setting.getKey();
      if (key.startsWith(AZURE) && !Arrays.equals(conf.getPropertySources(key), new String[] {"core-default.xml"})) {
        options.put(key, conf.get(key));
      } else if (key.startsWith(IN_SPARK + AZURE)) {
        // Spark strips the prefix only at its start. What it has stripped then may have been changed since.
        if (running == null || !setting.getValue().equals(running.initial(key))) {
          later.put(key.substring(IN_SPARK.length()), conf.get(key));
        }
      }
    }
    options.putAll(later);
    return options;
  }

  /**
   * A DataFrame's configuration is its session's, and nothing is added to it. An RDD's knows of no session, and Hive's
   * is a copy from when it was first used.
   */
  static Map<String, String> options(Configuration conf) throws IOException {
    Application running = application;
    boolean hive = conf.getClass().getName().endsWith(".HiveConf");
    if (running == null || (!hive && conf.getRaw("spark.app.name") != null)) {
      return optionsIn(conf);
    }
    Optional<Map<String, String>> session = running.sessionOptions();
    Map<String, String> options = new TreeMap<>(session.orElse(Map.of()));
    if (!hive || session.isEmpty()) {
      options.putAll(optionsIn(conf));
    }
    return options;
  }

  static void checkPath(Daemon daemon, String path) throws IOException {
    Application running = application;
    if (running != null) {
      running.checkPath(daemon, path);
    }
  }

  static boolean createsFilesystem(Configuration conf) throws IOException {
    return "true".equalsIgnoreCase(options(conf).get(AZURE + "createRemoteFileSystemDuringInitialization"));
  }
}
