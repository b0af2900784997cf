package dbfs.plugin;

import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.spark.sql.SparkSessionExtensions;
import org.apache.spark.sql.catalyst.parser.ParserInterface;
import org.apache.spark.sql.internal.SQLConf;
import scala.runtime.AbstractFunction1;
import scala.runtime.BoxedUnit;

/**
 * An extension for a notebook's session. Spark puts nothing in place of a {@code ${name}} that is not a setting, and
 * runs what is left. With this it is an error, in every call and language that parses SQL. The same calls get
 * {@link CatalogNames}.
 */
public final class UndefinedVariables extends AbstractFunction1<SparkSessionExtensions, BoxedUnit> {
  private static final Pattern VARIABLE = Pattern.compile("\\$\\{([^\\s:}]+)}");

  @Override
  public BoxedUnit apply(SparkSessionExtensions extensions) {
    extensions.injectParser((session, parser) -> checking(parser));
    return BoxedUnit.UNIT;
  }

  /** A proxy, since each release of Spark adds methods to the interface. */
  private static ParserInterface checking(ParserInterface parser) {
    Class<?>[] types = {ParserInterface.class};
    return (ParserInterface) Proxy.newProxyInstance(types[0].getClassLoader(), types, (self, method, arguments) -> {
      if (arguments != null && arguments[0] instanceof String sql) {
        check(sql);
        arguments[0] = CatalogNames.forSpark(sql);
      }
      try {
        return method.invoke(parser, arguments);
      } catch (InvocationTargetException error) {
        throw error.getCause();
      }
    });
  }

  private static void check(String sql) {
    for (Matcher variable = VARIABLE.matcher(sql); variable.find();) {
      SQLConf conf = SQLConf.get();
      if (conf.variableSubstituteEnabled() && conf.getConfString(variable.group(1), null) == null) {
        throw new IllegalArgumentException(variable.group() + " is not a setting of Spark. A widget is filled in only"
            + " by %sql and Python's spark.sql; elsewhere, use the value of dbutils.widgets.get.");
      }
    }
  }
}
