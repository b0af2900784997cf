package dbfs.plugin;

import dbfs.daemon.Places;
import dbfs.hadoop.DbfsAbstractFileSystem;
import dbfs.hadoop.DbfsFileSystem;
import dbfs.hadoop.Settings;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.spark.SparkConf;
import org.apache.spark.SparkContext;

/** The settings that must give way to the user's own, which a list of settings cannot do. */
final class Defaults {
  private static final List<String> AZURE_SCHEMES = List.of("abfs", "abfss", "wasb", "wasbs");
  private static final String OURS = DbfsFileSystem.class.getName();
  private static final String METASTORE_URL = "javax.jdo.option.ConnectionURL";

  private final SparkContext context;
  private final SparkConf spark;
  private final Configuration hadoop;

  Defaults(SparkContext context) {
    this.context = context;
    spark = context.conf();
    hadoop = context.hadoopConfiguration();
  }

  void apply() {
    commitDeltaAtomically("dbfs");
    AZURE_SCHEMES.stream().filter(this::isUnclaimed).forEach(this::serve);
    hideCredentials();
    keepMetastoreInHome();
    if (!context.isLocal()) {
      shipJar();
    }
  }

  /** Hadoop's defaults name the classes of hadoop-azure, whether or not that is installed. */
  private boolean isUnclaimed(String scheme) {
    String key = "fs." + scheme + ".impl";
    String inHadoopAzure = "org/apache/hadoop/fs/azurebfs/AzureBlobFileSystem.class";
    boolean installed = Thread.currentThread().getContextClassLoader().getResource(inHadoopAzure) != null;
    return OURS.equals(hadoop.getTrimmed(key)) || (isDefault(key) && !installed);
  }

  private void serve(String scheme) {
    setInHadoop("fs." + scheme + ".impl", OURS);
    setInHadoop("fs.AbstractFileSystem." + scheme + ".impl", DbfsAbstractFileSystem.class.getName());
    // Hadoop would hand the first session's filesystem, with its credential, to all others.
    setInHadoop("fs." + scheme + ".impl.disable.cache", "true");
    commitDeltaAtomically(scheme);
    // Hadoop's default for abfs is a class of hadoop-azure, which would be missed only after an overwrite has deleted.
    String committer = "mapreduce.outputcommitter.factory.scheme." + scheme;
    if (isDefault(committer)) {
      setInHadoop(committer, "org.apache.hadoop.mapreduce.lib.output.FileOutputCommitterFactory");
    }
  }

  private boolean isDefault(String key) {
    String[] sources = hadoop.getPropertySources(key);
    return sources == null || Arrays.stream(sources).allMatch(source -> source.endsWith("-default.xml"));
  }

  /**
   * Despite its name, this LogStore asks only that a file appears whole or not at all, and that one writer wins its
   * name. That is one conditional request. The others rename, which on a flat account can be seen and then undone.
   */
  private void commitDeltaAtomically(String scheme) {
    String own = "delta.logStore." + scheme + ".impl";
    List<String> keys = List.of("delta.logStore.class", own);
    if (keys.stream().noneMatch(key -> spark.contains(key) || spark.contains("spark." + key))) {
      spark.set("spark." + own, "io.delta.storage.GCSLogStore");
    }
  }

  /** Spark's own pattern misses account keys and SAS tokens. */
  private void hideCredentials() {
    String given = spark.get("spark.redaction.regex", "(?i)secret|password|token|access[.]?key");
    spark.set("spark.redaction.regex", given + "|(?i:fs[.]azure[.](account[.]key|sas)|[?&]sig=)");
  }

  private void keepMetastoreInHome() {
    boolean configured = Stream.of(METASTORE_URL, "hive.metastore.uris")
        .anyMatch(key -> hadoop.get(key) != null || spark.contains(key));
    if (configured || Thread.currentThread().getContextClassLoader().getResource("hive-site.xml") != null) {
      return;
    }
    // Where Spark has kept tables in this folder before, they stay in use.
    Path here = Path.of("metastore_db").toAbsolutePath();
    Path inHome = Places.writableHome(Settings.daemon(hadoop)).resolve("metastore/metastore_db");
    Path database = Files.exists(here.resolve("service.properties")) ? here : inHome;
    setInHadoop(METASTORE_URL, SharedDerby.urlOf(database));
    setInHadoop("javax.jdo.option.ConnectionDriverName", SharedDerby.class.getName());
    // Spark sets these two only for a URL that it knows to be Derby's.
    setInHadoop("hive.metastore.schema.verification", "false");
    setInHadoop("datanucleus.schema.autoCreateAll", "true");
    // A pool would keep connections open, and so the database from other sessions.
    setInHadoop("datanucleus.connectionPoolingType", "None");
  }

  /** For workers that have the jar at another path. spark.jars would do, but it would replace the user's. */
  private void shipJar() {
    context.addJar(Defaults.class.getProtectionDomain().getCodeSource().getLocation().toString());
    // These are fetched before an executor loads its plugins.
    spark.set("spark.app.initial.jar.urls", context.allAddedJars().keysIterator().mkString(","));
  }

  private void setInHadoop(String key, String value) {
    hadoop.set(key, value);
    spark.set("spark.hadoop." + key, value);
  }
}
