"""Finds and reads an exported notebook."""

import codecs
import json
import os
import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import ExecutionError
from .cells import Cell, is_export, source_cells

LANGUAGES = {".py": "python", ".sql": "sql", ".scala": "scala"}
SUFFIXES = (*LANGUAGES, ".ipynb")
MAX_BYTES = 100 << 20
WORKSPACE = "DBFS_WORKSPACE"
VENDOR = "application/vnd.databricks.v1+"


@dataclass(frozen=True)
class Export:
    path: Path
    cells: list[Cell]
    widgets: dict[str, str] = field(default_factory=dict)
    """The defaults of widgets that were added in the editor, which only an .ipynb file keeps."""


def read_export(path: Path) -> Export:
    text = _read_text(path)
    # Even a notebook without cells has a header, so this is what a failed export leaves.
    if not text.strip():
        raise ExecutionError(f"{path} is empty; export it again.")
    if language := LANGUAGES.get(path.suffix.lower()):
        return Export(path, list(source_cells(text, language)))
    try:
        return _jupyter_export(path, json.loads(text))
    except json.JSONDecodeError as error:
        raise ExecutionError(f"{path} is not JSON, from line {error.lineno} on; export it again.") from None
    except (AttributeError, KeyError, TypeError, RecursionError):
        raise ExecutionError(f"{path} is not a Jupyter notebook of format 4; export it again.") from None


def is_source_export(path: Path) -> bool:
    """Rather than a plain script."""
    language = LANGUAGES.get(path.suffix.lower())
    return language is not None and is_export(_read_text(path), language)


def find_export(reference: str, folders: Sequence[Path]) -> Path:
    """The file that a notebook in one of `folders` means by a workspace path, which has no extension."""
    is_absolute = reference.startswith("/")
    places = _in_workspace(reference, folders[0]) if is_absolute else [folder / reference for folder in folders]
    for place in places:
        found = _exports_named(Path(os.path.abspath(place)))
        if len(found) > 1:
            names = " or ".join(path.name for path in found)
            raise ExecutionError(f"The notebook {reference} could be {names}; add the extension, or remove one.")
        if found:
            return found[0]
    fix = f"export it to {os.path.abspath(places[0])} with one of {_suffixes()}"
    if is_absolute and not os.environ.get(WORKSPACE):
        fix = "name the folder that holds the exported /Workspace, with --workspace DIR"
    raise ExecutionError(f"Notebook not found: {reference}; {fix}.", "RESOURCE_DOES_NOT_EXIST")


def _in_workspace(reference: str, folder: Path) -> list[Path]:
    """Only the whole path counts: a notebook that has just the same last names belongs to another project."""
    inner = posixpath.normpath(reference).removeprefix("/Workspace/").lstrip("/")
    if workspace := os.environ.get(WORKSPACE):
        return [Path(workspace, inner)]
    # An exported workspace keeps its shape, so its root may be one of the folders above.
    return [root / path for root in (folder, *folder.parents) for path in (inner, f"Workspace/{inner}")]


def _exports_named(place: Path) -> list[Path]:
    if place.suffix.lower() in SUFFIXES and os.path.isfile(place):
        return [place]
    spellings = (Path(f"{place}{spelling}") for suffix in SUFFIXES for spelling in (suffix, suffix.upper()))
    return [path for path in spellings if os.path.isfile(path)]


def _suffixes() -> str:
    return ", ".join(SUFFIXES)


def _read_text(path: Path) -> str:
    try:
        size = path.stat().st_size
        if not path.is_file() or path.suffix.lower() not in SUFFIXES:
            raise ExecutionError(f"{path} is not a notebook; give a file that ends in one of {_suffixes()}.")
        if size > MAX_BYTES:
            raise ExecutionError(f"{path} is larger than {MAX_BYTES >> 20} MiB; export it without its results.")
        data = path.read_bytes()
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except OSError as error:
        raise ExecutionError(f"The notebook {path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        text = "\0"
    # A guessed code page would alter the notebook's strings without a word.
    if "\0" in text:
        raise ExecutionError(f"{path} is not text in UTF-8 or UTF-16; save it as UTF-8.")
    return _with_newlines(text)


def _with_newlines(text: str) -> str:
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def _jupyter_export(path: Path, document: Any) -> Export:  # noqa: ANN401 (JSON)
    metadata = document.get("metadata") or {}
    own = metadata.get(f"{VENDOR}notebook") or {}
    language = (
        own.get("language")
        or (metadata.get("kernelspec") or {}).get("language")
        or (metadata.get("language_info") or {}).get("name")
        or "python"
    )
    cells = []
    for number, cell in enumerate(document["cells"], 1):
        text = _with_newlines("".join(cell["source"]))
        if cell["cell_type"] not in ("code", "markdown", "raw"):
            raise ExecutionError(f"Cell {number} of {path} has the unknown type {cell['cell_type']!r}.")
        title = ((cell.get("metadata") or {}).get(f"{VENDOR}cell") or {}).get("title") or ""
        cells.append(Cell(text if cell["cell_type"] == "code" else f"%md\n{text}", language.lower(), number, title))
    widgets = {
        name: str((widget.get("widgetInfo") or {}).get("defaultValue") or "")
        for name, widget in (own.get("widgets") or {}).items()
    }
    return Export(path, cells, widgets)
