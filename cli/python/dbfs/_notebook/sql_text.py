"""Parts SQL into statements and puts widgets in, with regard for quotes and comments."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._errors import ExecutionError
from .widgets import WidgetUtilities

TOKEN = re.compile(
    r"""(?P<comment>--[^\n]*|/\*)
      | (?P<raw>\b[rR](?:'[^']*'|"[^"]*"))
      | (?P<string>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")
      | (?P<name>`[^`]*`)
      | (?P<marker>(?<![\w:)\]`}]):(?:\w+|`[^`]+`))  # but not a::type, a:field or struct<a:int>
      | (?P<end>;)""",
    re.VERBOSE | re.DOTALL,
)
REFERENCE = re.compile(r"\$\{([^{}]+)\}|\$([A-Za-z_]\w*)")
GET_ARGUMENT = re.compile(r"\bgetArgument\s*\(\s*$", re.IGNORECASE)


class Token(NamedTuple):
    kind: str
    """A group of TOKEN, or "code" for what lies between."""
    text: str


@dataclass(frozen=True)
class Statement:
    line: int
    tokens: list[Token]

    def text(self, widgets: WidgetUtilities, is_setting: Callable[[str], bool]) -> str:
        """With the values of `:name`, `${name}`, `$name` and `getArgument('name')`. Spark fills in `${a.setting}`."""
        pieces: list[str] = []
        for at, token in enumerate(self.tokens):
            if token.kind == "comment":
                pieces.append(token.text)
            elif token.kind == "marker":
                # Spark could bind it, but Delta's parser loses the parameters.
                name = unquoted(token.text[1:])
                pieces.append(_literal(widgets.get(name)) if widgets._has(name) else token.text)
            elif token.kind == "string" and at and GET_ARGUMENT.search(pieces[-1]):
                pieces[-1] = GET_ARGUMENT.sub("(", pieces[-1])
                pieces.append(_literal(widgets.get(token.text[1:-1])))
            else:
                pieces.append(_filled(token, widgets, is_setting))
        return "".join(pieces).strip()


def statements(text: str) -> list[Statement]:
    found: list[Statement] = []
    line, is_open, is_script = 1, False, False
    for token in _tokens(text):
        if token.kind == "end" and not is_script:
            is_open = False
        elif is_open:
            found[-1].tokens.append(token)
        elif token.kind != "comment" and (words := token.text.lstrip()):
            # The semicolons of a BEGIN … END block are its own.
            is_open, is_script = True, re.match(r"(?i)(\w+\s*:\s*)?BEGIN\b", words) is not None
            found.append(Statement(line + token.text.count("\n") - words.count("\n"), [token]))
        line += token.text.count("\n")
    return found


def with_widgets(sql: str, widgets: WidgetUtilities) -> str:
    """For `spark.sql`, which has arguments of its own, and so takes a widget only as `${name}`."""

    def filled(token: Token) -> str:
        def fill(reference: re.Match[str]) -> str:
            name = reference[1]
            return _escaped(widgets.get(name), token) if name and widgets._has(name) else reference[0]

        # Spark looks for variables in comments too.
        return token.text.replace("${", "$ {") if token.kind == "comment" else REFERENCE.sub(fill, token.text)

    return "".join(map(filled, _tokens(sql))) if "${" in sql else sql


def unquoted(literal: str) -> str:
    return re.sub(r"\\(.)", r"\1", literal[1:-1]) if literal[0] in "'\"" else literal.strip("`")


def _tokens(text: str) -> Iterator[Token]:
    done = 0
    while found := TOKEN.search(text, done):
        yield Token("code", text[done : found.start()])
        done = _comment_end(text, found.start()) if found[0] == "/*" else found.end()
        yield Token(found.lastgroup or "code", text[found.start() : done])
    yield Token("code", text[done:])


def _comment_end(text: str, start: int) -> int:
    """Spark's comments nest."""
    depth = 0
    for mark in re.compile(r"/\*|\*/").finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return mark.end()
    raise ExecutionError("A /* comment is not closed.")


def _filled(token: Token, widgets: WidgetUtilities, is_setting: Callable[[str], bool]) -> str:
    def fill(reference: re.Match[str]) -> str:
        name = reference[1] or reference[2]
        # Spark would put nothing in place of an unknown `${name}`, and run what is left.
        if not widgets._has(name) and (reference[2] or is_setting(name)):
            return reference[0]
        return _escaped(widgets.get(name), token)

    return REFERENCE.sub(fill, token.text)


def _literal(value: str) -> str:
    return "'" + _escaped(value, Token("string", "'")) + "'"


def _escaped(value: str, within: Token) -> str:
    """Within quotes a value stays text. Outside them it is SQL, which is what `${name}` is for."""
    if within.kind == "string":
        return re.sub(r"""[\\'"]|(?<=\$)\{""", r"\\\g<0>", value)
    if within.kind == "raw" and within.text[-1] in value:
        raise ExecutionError("A widget's value has a quote, which a raw string cannot hold; use :name.")
    return value.replace("`", "``") if within.kind == "name" else value
