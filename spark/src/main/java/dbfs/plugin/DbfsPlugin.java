package dbfs.plugin;

import dbfs.daemon.Daemon;
import dbfs.hadoop.Settings;
import java.io.IOException;
import java.util.Map;
import org.apache.spark.SparkContext;
import org.apache.spark.api.plugin.DriverPlugin;
import org.apache.spark.api.plugin.ExecutorPlugin;
import org.apache.spark.api.plugin.PluginContext;
import org.apache.spark.api.plugin.SparkPlugin;

/** Completes Spark's settings when it starts, and lets the filesystem see the options of its sessions. */
public final class DbfsPlugin implements SparkPlugin {
  @Override
  public DriverPlugin driverPlugin() {
    return new DriverPlugin() {
      private Sessions sessions;
      private Daemon daemon;

      @Override
      public Map<String, String> init(SparkContext context, PluginContext plugin) {
        new Defaults(context).apply();
        sessions = new Sessions(plugin, context, null);
        daemon = Settings.daemon(context.hadoopConfiguration());
        Settings.runIn(sessions);
        return Map.of();
      }

      @Override
      public Object receive(Object message) throws IOException {
        return SameMounts.QUESTION.equals(message) ? SameMounts.targetsOf(daemon) : sessions.redeem(message);
      }

      @Override
      public void shutdown() {
        Settings.runIn(null);
      }
    };
  }

  @Override
  public ExecutorPlugin executorPlugin() {
    return new ExecutorPlugin() {
      private SameMounts mounts;

      @Override
      public void init(PluginContext plugin, Map<String, String> extra) {
        mounts = new SameMounts(plugin);
        if (!plugin.executorID().equals("driver")) {
          Settings.runIn(new Sessions(plugin, null, mounts));
        }
      }

      @Override
      public void onTaskStart() {
        mounts.forget();
      }
    };
  }
}
