"""`%sql`."""

import functools
import re
from types import ModuleType
from typing import Any

from .._errors import ExecutionError
from .failure import LineError, describe
from .lazy_spark import lazy_spark
from .screen import Screen
from .sql_text import Statement, statements, unquoted, with_widgets
from .widgets import WidgetUtilities

NAME = r"(?P<name>\w+|`[^`]+`)"
LITERAL = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
REMOVE_WIDGET = re.compile(rf"REMOVE\s+WIDGET\s+{NAME}", re.IGNORECASE)
CREATE_WIDGET = re.compile(
    rf"CREATE\s+WIDGET\s+(?P<kind>TEXT|DROPDOWN|COMBOBOX|MULTISELECT)\s+{NAME}"
    rf"\s+DEFAULT\s*(?P<default>{LITERAL})(?:\s*CHOICES\b(?P<choices>.+))?",
    re.IGNORECASE | re.DOTALL,
)
ROWS = 1000


def run_sql(body: str, widgets: WidgetUtilities, screen: Screen) -> object:
    """Shows the last statement's result, and returns it."""
    result = None
    found = statements(body)
    for statement in found:
        try:
            result = None if _change_widget(statement, widgets) else _query(statement, widgets)
            if result is None or not result.columns:
                continue
            if statement is found[-1]:
                screen.display(result, ROWS)
            else:
                # A query is lazy, and one that checks something, as with assert_true, must still run.
                result.limit(ROWS).collect()
        except Exception as error:
            cause = describe(error)
            position = re.search(r"\bline (\d+),? pos \d+", cause)
            # After the position comes Spark's plan of the query.
            cause = re.sub(r"(?s)(; line \d+ pos \d+);\n.*", r"\1", cause)
            raise LineError(statement.line + (int(position[1]) - 1 if position else 0), cause) from None
    return result


def give_widgets_to_sql(pyspark: ModuleType, widgets: WidgetUtilities) -> None:
    """Makes `spark.sql` fill in `${name}` as a cell does."""
    sql = pyspark.sql.SparkSession.sql

    @functools.wraps(sql)
    def filling(session: object, sqlQuery: str, args: object = None, **fields: object) -> object:
        # With fields, the braces are those of `str.format`.
        return sql(session, sqlQuery if fields else with_widgets(sqlQuery, widgets), args, **fields)

    pyspark.sql.SparkSession.sql = filling


def _query(statement: Statement, widgets: WidgetUtilities) -> Any:  # noqa: ANN401 (a DataFrame)
    spark = lazy_spark.session()
    return spark.sql(statement.text(widgets, lambda key: ":" in key or spark.conf.get(key, None) is not None))


def _change_widget(statement: Statement, widgets: WidgetUtilities) -> bool:
    text = "".join(" " if token.kind == "comment" else token.text for token in statement.tokens).strip()
    if not re.match(r"(?i)(CREATE|REMOVE)\s+WIDGET\b", text):
        return False
    if removal := REMOVE_WIDGET.fullmatch(text):
        widgets.remove(unquoted(removal["name"]))
        return True
    widget = CREATE_WIDGET.fullmatch(text)
    if not widget or (widget["kind"].lower() == "text") == bool(widget["choices"]):
        raise ExecutionError("Write CREATE WIDGET TEXT name DEFAULT 'x'; the other kinds add CHOICES and a query.")
    name, default = unquoted(widget["name"]), unquoted(widget["default"])
    if widget["choices"]:
        rows = _query(statements(widget["choices"])[0], widgets).collect()
        getattr(widgets, widget["kind"].lower())(name, default, [row[0] for row in rows])
    else:
        widgets.text(name, default)
    return True
