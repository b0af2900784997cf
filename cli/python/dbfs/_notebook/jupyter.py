"""`%load_ext dbfs`."""

# ruff: noqa: ANN401 (IPython is not a dependency)

import atexit
import importlib
import re
import sys
import warnings
from collections.abc import Callable
from html import escape
from typing import Any, TextIO

from .._dbutils import DBUtils
from .._display import Grid, aligned, grid_of
from .._errors import ExecutionError
from .cells import source_cell
from .export import find_export, is_source_export
from .failure import LineError, in_place_of
from .interpreter import Interpreter, run_arguments
from .redaction import redactor
from .screen import Screen
from .time_zone import use_time_zone
from .workflow import NotebookExit, running


def load(shell: Any, dbutils: DBUtils) -> None:
    if _as_databricks_cell in shell.input_transformers_cleanup:
        return
    use_time_zone()
    interpreter = Interpreter(shell.user_ns, RichScreen(), dbutils)
    magics = shell.magics_manager.magics
    own_run = shell.find_line_magic("run")
    for name, run in interpreter.magics.items():
        magic = _magic(run)
        shell.register_magic_function(magic, "line", name)
        # IPython has a `%%sh` of its own.
        if name not in magics["cell"]:
            shell.register_magic_function(magic, "cell", name)
    shell.register_magic_function(lambda _: dbutils.library.restartPython(), "line", "restart_python")
    include = magics["line"]["run"]
    magics["line"]["run"] = _verbatim(lambda line: (include if _names_notebook(line) else own_run)(line))
    magics["cell"]["databricks"] = _verbatim(lambda name, body: magics["line"][name](body))
    shell.input_transformers_cleanup.append(_as_databricks_cell)
    atexit.register(interpreter.close)
    _redact_output(shell)
    _shorten_errors(shell)


class RichScreen(Screen):
    def __init__(self) -> None:
        self._ipython = importlib.import_module("IPython.display")

    def display(self, data: object = None, *more: object, max_rows: int = 1000, **options: object) -> None:
        """Shows a Spark, pandas or Arrow table, or a list of rows. Anything else goes to IPython's display."""
        if len(more) == 1 and isinstance(more[0], int):
            max_rows, more = more[0], ()
        if more or options or (grid := grid_of(data, max_rows)) is None:
            self._ipython.display(data, *more, **options)
        else:
            self._show(aligned(grid), "text/html", _html(grid))

    def html(self, html: str) -> None:
        self._show(html, "text/html", html)

    def markdown(self, text: str) -> None:
        self._show(text, "text/markdown", text)

    def value(self, value: object) -> None:
        if value is not None:
            self._ipython.display(value)

    def _show(self, plain: str, kind: str, rich: str) -> None:
        self._ipython.display({"text/plain": plain, kind: rich}, raw=True)


def _html(grid: Grid) -> str:
    def row(tag: str, cells: list[str]) -> str:
        styles = (f"text-align:{'right' if numeric else 'left'};white-space:pre-wrap" for numeric in grid.numeric)
        pairs = zip(styles, cells, strict=True)
        return "<tr>" + "".join(f'<{tag} style="{style}">{escape(cell)}</{tag}>' for style, cell in pairs) + "</tr>"

    body = "".join(row("td", cells) for cells in grid.rows)
    # The classes keep MathJax from setting the text between two dollar signs as a formula.
    table = f'<table class="tex2jax_ignore mathjax_ignore"><thead>{row("th", grid.header)}</thead>'
    return f"{table}<tbody>{body}</tbody></table>" + (f"<p>{grid.note}</p>" if grid.note else "")


def _as_databricks_cell(lines: list[str]) -> list[str]:
    """On Databricks one % gives a magic the whole cell. The MAGIC lines of an export may be pasted in as they are."""
    cell = source_cell("".join(lines).split("\n"), "python")
    first, _, rest = cell.body.partition("\n")
    if cell.text.lstrip().startswith("%%") or cell.magic is None:
        return lines
    if cell.magic == "python":
        return f"{cell.body}\n".splitlines(keepends=True)
    # These two also serve as one line among others.
    is_whole = cell.magic in ("fs", "run") and (not first.strip() or rest.lstrip().startswith("$"))
    if is_whole or cell.magic in ("sql", "sh", "md", "md-sandbox", "scala"):
        return [f"get_ipython().run_cell_magic('databricks', {cell.magic!r}, {cell.body + chr(10)!r})\n"]
    return f"{cell.text}\n".splitlines(keepends=True) if re.match(r"\s*#", lines[0]) else lines


def _magic(run: Callable[[str], None]) -> Callable[..., None]:
    return _verbatim(lambda line, body=None: run(line if body is None else f"{line}\n{body}"))


def _verbatim(magic: Callable[..., None]) -> Callable[..., None]:
    """Or IPython would put Python's variables in place of `$name` and `{name}`."""
    importlib.import_module("IPython.core.magic").no_var_expand(magic)
    return magic


def _names_notebook(line: str) -> bool:
    """A plain script, and a line with IPython's options, are left to IPython's own `%run`."""
    try:
        path = find_export(run_arguments(line)[0], running.folders()[-1:])
    except ExecutionError:
        return re.match(r"""\s*["']?\.{0,2}/[^\s.]*(\s|$)""", line) is not None
    return path.suffix.lower() != ".py" or is_source_export(path)


class _RedactedStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(redactor.redact(text))
        return len(text)

    def writelines(self, lines: list[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _redact_output(shell: Any) -> None:
    vars(sys).update(stdout=_RedactedStream(sys.stdout), stderr=_RedactedStream(sys.stderr))
    format_, publish = shell.display_formatter.format, shell.display_pub.publish
    shell.display_formatter.format = lambda *args, **kwargs: _redacted(format_(*args, **kwargs))
    shell.display_pub.publish = lambda *args, **kwargs: publish(*_redacted(args), **_redacted(kwargs))


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        # The base64 of a picture may spell a short secret by chance.
        return {key: item if key in ("image/png", "image/jpeg") else _redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_redacted, value))
    return redactor.redact(value) if isinstance(value, str) else value


def _shorten_errors(shell: Any) -> None:
    """A failure of dbfs is shown without dbfs's own stack, and none with a secret."""
    show = shell._showtraceback

    def show_redacted(kind: type, error: object, lines: list[str]) -> None:
        if isinstance(error, LineError | NotebookExit):
            lines = [str(error)]
        elif isinstance(error, Exception) and (sentence := in_place_of(error)):
            lines = [sentence]
        show(kind, redactor.redact(str(error)), _redacted(lines))

    shell._showtraceback = show_redacted
    # An exit ends a cell, and with it "Run All", but the kernel goes on.
    warnings.filterwarnings("ignore", "To exit: use")
    shell.events.register("pre_run_cell", lambda _: setattr(running, "exit_value", None))
