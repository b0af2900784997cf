package dbfs.plugin;

import static java.nio.charset.StandardCharsets.UTF_8;

import dbfs.daemon.Daemon;
import dbfs.daemon.Json;
import java.io.IOException;
import java.util.Comparator;
import java.util.Map;
import org.apache.spark.api.plugin.PluginContext;

/**
 * Keeps an executor from using a path that leads elsewhere than on the driver, which would commit a table without this
 * executor's files. Mounts can change at any time, so both daemons are asked again once a task has started.
 */
final class SameMounts {
  /** What an executor asks the driver. */
  static final String QUESTION = "mount-targets";

  private final PluginContext plugin;
  private Map<String, String> onDriver;
  private Map<String, String> here;

  SameMounts(PluginContext plugin) {
    this.plugin = plugin;
  }

  /** JSON that says where each mount point leads. */
  static String targetsOf(Daemon daemon) throws IOException {
    return Daemon.untilAnswered(again -> daemon.call("GET", "/api/dbfs/mount-targets", null)).toString();
  }

  synchronized void forget() {
    here = null;
  }

  synchronized void check(Daemon daemon, String path) throws IOException {
    if (here == null) {
      onDriver = parse(askDriver());
      here = parse(targetsOf(daemon));
    }
    String point = pointOf(path, onDriver);
    String own = pointOf(path, here);
    if (point.equals(own) && onDriver.get(point).equals(here.get(own))) {
      return;
    }
    String fix = point.equals("/") && own.equals("/")
        ? "use a path under /mnt, or put the DBFS root in a container with \"dbfs update-mount SOURCE /\" everywhere"
        : "give every machine the same mounts, with \"dbfs apply\" or \"dbfs update-mount\"";
    throw new IOException("dbfs:%s lies in %s (mounted at %s) on the driver, but in %s (at %s) on executor %s; %s."
        .formatted(path, onDriver.get(point), point, here.get(own), own, plugin.executorID(), fix));
  }

  private String askDriver() throws IOException {
    try {
      return String.valueOf(plugin.ask(QUESTION));
    } catch (Exception error) {
      throw new IOException("Spark's driver did not tell this task its mounts.", error);
    }
  }

  private static Map<String, String> parse(String json) throws IOException {
    return Json.texts(Json.parse(json.getBytes(UTF_8)));
  }

  private static String pointOf(String path, Map<String, String> targets) {
    return targets.keySet().stream()
        .filter(point -> (path + "/").startsWith(point + "/"))
        .max(Comparator.comparingInt(String::length))
        .orElse("/");
  }
}
