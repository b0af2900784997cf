"""Python cells. They need only the standard library, until one uses IPython's own syntax."""

import ast
import importlib
import linecache
import re
import traceback
from typing import Any

from .._errors import ExecutionError
from .failure import LineError, describe, in_place_of, print_traceback
from .redaction import redactor
from .screen import Screen
from .shell_cell import run_pip
from .workflow import NotebookExit

PIP_LINE = re.compile(r"(?:[ \t]*(?:#.*)?\n)*[ \t]*%pip\b((?:\\\n|.)*)", re.IGNORECASE)
RESTART_LINE = re.compile(r"^[ \t]*%restart_python[ \t]*$", re.MULTILINE)
IPYTHON_LINE = re.compile(r"\s*(?:[\w, ]+=\s*)?(%%?[A-Za-z][\w-]*|!(?!=))|\s*[\w.]+(\?)\??\s*$")


class PythonCells:
    def __init__(self, namespace: dict[str, object], screen: Screen) -> None:
        self._namespace = namespace
        self._given = dict(namespace)
        self._screen = screen

    def forget(self) -> None:
        """Leaves only the names that the notebook was given."""
        self._namespace.clear()
        self._namespace.update(self._given)

    def run(self, code: str, filename: str) -> None:
        linecache.cache[filename] = (len(code), None, [f"{line}\n" for line in code.split("\n")], filename)
        code = _unindented(_after_pip_lines(RESTART_LINE.sub("dbutils.library.restartPython()", code)))
        try:
            self._execute(self._parse(code, filename), filename, quiet=code.rstrip().endswith(";"))
        except (NotebookExit, LineError):
            raise
        except BaseException as error:
            if isinstance(error, SystemExit) and not error.code:
                raise NotebookExit("") from None
            if not in_place_of(error):
                print_traceback(error)
            # Redacted first, or the first line of a secret would be left.
            cause = redactor.redact(describe(error)).partition("\n")[0]
            raise LineError(_line_of(error, filename), cause) from None

    def _parse(self, code: str, filename: str) -> ast.Module:
        try:
            return _syntax_tree(code, filename)
        except SyntaxError as error:
            line = error.lineno or 1
            syntax = IPYTHON_LINE.match("".join(code.split("\n")[line - 1 : line]))
            if not syntax:
                raise
        try:
            shell = self._ipython()
        except ModuleNotFoundError:
            what = syntax[1] or syntax[2]
            raise LineError(line, f'dbfs does not support {what}; if IPython has it, "pip install ipython".') from None
        # IPython drops the blank lines at the top.
        blank = "\n" * code[: len(code) - len(code.lstrip())].count("\n")
        return _syntax_tree(blank + shell.transform_cell(code), filename)

    def _execute(self, tree: ast.Module, filename: str, quiet: bool) -> None:
        last = tree.body[-1] if tree.body else None
        if quiet or not isinstance(last, ast.Expr):
            exec(compile(tree, filename, "exec"), self._namespace)
            return
        exec(compile(ast.Module(tree.body[:-1], []), filename, "exec"), self._namespace)
        self._screen.value(eval(compile(ast.Expression(last.value), filename, "eval"), self._namespace))

    def _ipython(self) -> Any:  # noqa: ANN401 (IPython is not a dependency)
        shells = importlib.import_module("IPython.core.interactiveshell").InteractiveShell
        if not shells.initialized():
            config = importlib.import_module("traitlets.config").Config({"HistoryManager": {"enabled": False}})
            kept = dict(self._namespace)
            shell = shells.instance(config=config, user_module=importlib.import_module("__main__"), colors="nocolor")
            self._namespace.update(kept)
            # `%matplotlib inline` asks for a window system's event loop, or for none.
            shell.enable_gui = lambda gui=None: None
            # IPython's own `%pip` and `!` go on after a failure and use a terminal.
            shell.register_magic_function(run_pip, "line", "pip")
            shell.system = shell.system_raw
        self._namespace["get_ipython"] = shells.instance
        return shells.instance()


def _syntax_tree(code: str, filename: str) -> ast.Module:
    tree = compile(code, filename, "exec", ast.PyCF_ONLY_AST)
    assert isinstance(tree, ast.Module)
    return tree


def _after_pip_lines(code: str) -> str:
    """Runs the `%pip` lines that a cell starts with, and leaves blank lines in their place."""
    while line := PIP_LINE.match(code):
        try:
            run_pip(line[1].replace("\\\n", " "))
        except ExecutionError as error:
            raise LineError(code.count("\n", 0, line.start(1)) + 1, str(error)) from None
        code = "\n" * line[0].count("\n") + code[line.end() :]
    return code


def _unindented(code: str) -> str:
    """A notebook lets a whole cell be indented."""
    first = re.search(r"^([ \t]*)[^\s#]", code, re.MULTILINE)
    return re.sub(f"(?m)^{first[1]}", "", code) if first and first[1] else code


def _line_of(error: BaseException, filename: str) -> int:
    if isinstance(error, SyntaxError) and error.filename == filename:
        return error.lineno or 1
    frames = traceback.walk_tb(error.__traceback__)
    return [1, *(line for frame, line in frames if frame.f_code.co_filename == filename)][-1]
