package dbfs.plugin;

import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Databricks' hive_metastore is Spark's spark_catalog, and its USE CATALOG is Spark's SET CATALOG. */
final class CatalogNames {
  private static final String COMMENT = "--[^\\n]*+|/\\*.*?\\*/";
  private static final String STRING =
      "\\br'[^']*+'|\\br\"[^\"]*+\"|'(?:[^'\\\\]++|\\\\.)*+'|\"(?:[^\"\\\\]++|\\\\.)*+\"";
  /** What is quoted matches too, so that it is passed over. */
  private static final Pattern METASTORE = Pattern.compile(
      "(?is)((?<![\\w.])(`?)hive_metastore\\2(?=\\.))|`[^`]*+`|" + COMMENT + "|" + STRING);
  private static final Pattern USE_CATALOG = Pattern.compile(
      "(?is)((?:\\s|" + COMMENT + ")*+)(?:USE|SET)\\s+CATALOG\\s+(?:[`']?(\\w++)[`']?(?![^\\s;])|(?=[^\\s;]))(.*)");

  private CatalogNames() {}

  static String forSpark(String sql) {
    Matcher use = USE_CATALOG.matcher(sql);
    if (use.matches()) {
      // Spark 4.2 takes a bare name here for a variable.
      String catalog = (use.group(2) == null ? "" : "'" + use.group(2) + "'") + use.group(3);
      return use.group(1) + "SET CATALOG " + catalog.replaceAll("(?i)\\bhive_metastore\\b", "spark_catalog");
    }
    return METASTORE.matcher(sql)
        .replaceAll(found -> found.group(1) == null ? Matcher.quoteReplacement(found.group()) : "spark_catalog");
  }
}
