"""The parts of a notebook's run that only work on text."""

import random

import pytest
from dbfs import ExecutionError
from dbfs._notebook.redaction import Redactor
from dbfs._notebook.sql_text import statements, with_widgets
from dbfs._notebook.widgets import WidgetUtilities

WIDGETS = WidgetUtilities()
WIDGETS.text("t", "a.b")
WIDGETS.text("who", "O'Neil; \\ ${t}")


def filled(sql):
    return [(found.line, found.text(WIDGETS, lambda name: name == "c.x")) for found in statements(sql)]


def test_only_a_bare_semicolon_ends_a_statement():
    first = r"""select ';', "\";", `;`, r'\' -- it's; ${none}"""
    assert filled(f"{first}\n;;\n/* a /* b; */ c; */\n\nselect 2; -- the end") == [(1, first), (5, "select 2")]
    assert filled("use x; BEGIN select 1; select 2; END") == [(1, "use x"), (1, "BEGIN select 1; select 2; END")]


def test_a_widget_within_quotes_stays_text():
    text = r"'O\'Neil; \\ $\{t}'"
    assert filled("select '${who}', getArgument('who') from $t, ${c.x} where j = '$.k $other'") == [
        (1, f"select {text}, ({text}) from a.b, ${{c.x}} where j = '$.k $other'")
    ]
    others = "a:t, a::t, f(a):t, ':t', :none, struct<a:t>"
    assert filled(f"select :who,:`t`, {others}") == [(1, f"select {text},'a.b', {others}")]
    with pytest.raises(ExecutionError, match="No input widget named day"):
        filled("delete from t where day like '${day}%'")


def test_spark_sql_takes_a_widget_only_in_braces():
    assert with_widgets("select '${who}', :t, '$t' from ${t}, ${c.x} -- ${t}", WIDGETS) == (
        r"select 'O\'Neil; \\ $\{t}', :t, '$t' from a.b, ${c.x} -- $ {t}"
    )


def test_a_stream_is_redacted_alike_wherever_it_is_cut():
    chance = random.Random(1)

    def word(low, high):
        return "".join(chance.choices("abc", k=chance.randint(low, high)))

    for _ in range(500):
        redactor = Redactor()
        redactor.enabled = True
        secrets = [word(2, 5) for _ in range(3)]
        for secret in secrets:
            redactor.hide(secret.encode())
        pieces = [word(0, 4) for _ in range(12)]
        held = shown = ""
        for piece in pieces:
            held += piece
            cut = redactor.settled(held)
            shown, held = shown + redactor.redact(held[:cut]), held[cut:]
        shown += redactor.redact(held)
        assert shown == redactor.redact("".join(pieces))
        assert not any(secret in shown for secret in secrets)
