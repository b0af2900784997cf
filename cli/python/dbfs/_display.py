import importlib
import unicodedata
import uuid
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ._notebook.redaction import redactor

Table = tuple[Sequence[object], Iterable[Sequence[object]]]


class Grid(NamedTuple):
    """A table as text, with its secrets hidden."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    note: str


def display(data: object, max_rows: int = 1000) -> None:
    """Prints a Spark, pandas or Arrow table, or a list of rows such as `dbutils.fs.ls` gives."""
    grid = grid_of(data, max_rows)
    print(repr(data) if grid is None else aligned(grid))


def grid_of(data: object, max_rows: int) -> Grid | None:
    table = _table(data, max_rows + 1)
    if table is None:
        return None
    header = [_cell(name) for name in table[0]]
    rows = list(islice(table[1], max_rows + 1))
    shown = rows[:max_rows]
    numeric = [all(isinstance(row[column], int | float | None) for row in shown) for column in range(len(header))]
    note = "(no rows)" if not rows else f"(the first {max_rows} rows)" if len(rows) > max_rows else ""
    return Grid(header, [[_cell(value) for value in row] for row in shown], numeric, note)


def aligned(grid: Grid) -> str:
    lines = [[printable(cell) for cell in line] for line in (grid.header, *grid.rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    text = []
    for line in lines if grid.header else []:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True))
        sides = zip(line, gaps, grid.numeric, strict=True)
        text.append("  ".join(gap + cell if right else cell + gap for cell, gap, right in sides).rstrip())
    return "\n".join([*text, grid.note] if grid.note else text)


def printable(text: str) -> str:
    """Whatever a terminal would act on is spelled out."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def _table(data: Any, limit: int) -> Table | None:  # noqa: ANN401 (none of these libraries is a dependency)
    # Asked of the type, since a DataFrame answers for each of its columns too.
    kind = type(data)
    if hasattr(kind, "isStreaming"):
        return data.columns, _rows_so_far(data.limit(limit)) if data.isStreaming else data.limit(limit).collect()
    if hasattr(kind, "itertuples"):
        # An index with names holds data, such as the keys of a groupby.
        frame = data.head(limit).reset_index() if any(data.index.names) else data.head(limit)
        return list(frame.columns), frame.itertuples(index=False)
    if hasattr(kind, "column_names"):
        return data.column_names, zip(*(column.to_pylist() for column in data.slice(0, limit).columns), strict=True)
    if not isinstance(data, list):
        return None
    if all(isinstance(row, Mapping) for row in data):
        names = list(dict.fromkeys(name for row in data[:limit] for name in row))
        return names, ([row.get(name) for name in names] for row in data)
    fields = [getattr(row, "_fields", None) or getattr(row, "__fields__", None) for row in data[:limit]]
    if fields[0] and all(names == fields[0] for names in fields):
        return fields[0], data
    return ["value"], ([row] for row in data)


def _rows_so_far(stream: Any) -> list[Sequence[object]]:  # noqa: ANN401
    """What a stream makes of the data that is there now. Its checkpoint is its own, so it takes none from others."""
    name = f"display_{uuid.uuid4().hex}"
    writer = stream.writeStream.format("memory").queryName(name).trigger(availableNow=True)
    try:
        query = writer.outputMode("complete").start()
    except importlib.import_module("pyspark.errors").AnalysisException:  # only an aggregate has that mode
        query = writer.outputMode("append").start()
    try:
        query.awaitTermination()
        return list(stream.sparkSession.table(name).collect())
    finally:
        query.stop()
        stream.sparkSession.catalog.dropTempView(name)


def _cell(value: object) -> str:
    return redactor.redact("null" if value is None else str(value))


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
