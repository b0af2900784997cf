import pandas
import pyarrow
import pytest
from dbfs import FileInfo, display

ROWS = [{"name": "數據", "size": 5}, {"name": "a\x1b[2J", "size": 1200}]
TABLE = """\
name      size
--------  ----
數據         5
a\\x1b[2J  1200
"""


@pytest.mark.parametrize("make", [list, pandas.DataFrame, pyarrow.Table.from_pylist])
def test_a_table_is_aligned_and_cannot_steer_the_terminal(make, capsys):
    display(make(ROWS))
    assert capsys.readouterr().out == TABLE


def test_file_infos_are_a_table_and_a_long_one_is_cut(capsys):
    display([FileInfo("dbfs:/a", "a", 1, 2)] * 3, max_rows=1)
    assert capsys.readouterr().out.splitlines() == [
        "path     name  size  modificationTime",
        "-------  ----  ----  ----------------",
        "dbfs:/a  a        1                 2",
        "(the first 1 rows)",
    ]


def test_no_rows_and_plain_values(capsys):
    for data in ([], "text", ["text"]):
        display(data)
    assert capsys.readouterr().out == "(no rows)\n'text'\nvalue\n-----\ntext\n"
