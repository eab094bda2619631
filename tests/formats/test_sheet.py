import datetime
import zipfile

import openpyxl
import pytest

from crossloop.errors import InputError
from crossloop.formats.sheet import read_sheets

TABLE = [["name", "Größe"], ["a", "1"], ["b", "2"]]


def rows_of(tmp_path, content, **options):
    path = tmp_path / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (sheet,) = read_sheets(path, **options)
    return list(sheet.rows())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), (" | ", "\n"), ("   ", "\n")])
def test_any_encoding_separator_and_line_end_give_the_same_cells(tmp_path, encoding, separator, end):
    text = end.join(separator.join(row) for row in TABLE)
    assert rows_of(tmp_path, text.encode(encoding)) == list(enumerate(TABLE, 1))


def test_rows_keep_their_line_numbers_across_empty_rows_and_quoted_line_ends(tmp_path):
    assert rows_of(tmp_path, 'a,b\r\r\n\r\r\n,\r\r\n"x,\n""y""",1\r\r\nz,2') == [
        (1, ["a", "b"]),
        (4, ['x,\n"y"', "1"]),
        (6, ["z", "2"]),
    ]


@pytest.mark.parametrize("text", ["0,1;2,3\n", "0,1\t2,3\n", "0,1 2,3\n", '"0,1","2,3"\n', "sep=:\n0,1:2,3\n"])
def test_a_decimal_comma_is_not_the_separator(tmp_path, text):
    assert rows_of(tmp_path, text)[0][1] == ["0,1", "2,3"]


@pytest.mark.parametrize(("word", "page"), [("Расход", "cp1251"), ("流量", "gbk"), ("Przepływ", "cp1250")])
def test_an_expected_word_finds_the_code_page(tmp_path, word, page):
    assert rows_of(tmp_path, f"t;{word}\n0;1\n".encode(page), expected=[word])[0][1] == ["t", word]


def test_a_stray_byte_leaves_the_rest_of_a_utf_8_file_alone(tmp_path):
    assert rows_of(tmp_path, "Größe;Füllhöhe;Öl\n1;2;".encode() + b"\xb5\n")[0][1] == ["Größe", "Füllhöhe", "Öl"]


def test_zeros_after_a_power_failure_are_ignored(tmp_path):
    assert len(rows_of(tmp_path, b"10,20\n" * 20 + b"\0" * 500)) == 20


def test_the_zeros_that_end_a_plcs_strings_are_no_part_of_them(tmp_path):
    assert rows_of(tmp_path, b"tag,value\nflow\0\0,1.5\n") == [(1, ["tag", "value"]), (2, ["flow", "1.5"])]


def test_a_workbook_is_spelled_like_a_clean_csv_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Empty"
    tags = book.create_sheet("Tags")
    cells = [40001, 0.5, datetime.datetime(2024, 1, 2, 3, 4, 5), datetime.timedelta(hours=25, seconds=1.5), " x "]
    for column, cell in enumerate(cells, 2):
        tags.cell(3, column, cell)
    book.save(tmp_path / "book.csv")
    empty, full = read_sheets(tmp_path / "book.csv")
    assert (empty.name, list(empty.rows())) == ("Empty", [])
    assert list(full.rows()) == [(3, ["", "40001", "0.5", "2024-01-02 03:04:05", "25:00:01.500", "x"])]


def test_a_sheet_that_spans_too_much_is_refused_before_it_is_allocated(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="spans more than"):
        read_sheets(tmp_path / "far.xlsx")


def test_another_zip_file_is_not_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("a.txt", "1,2")
    with pytest.raises(InputError, match="not a workbook"):
        read_sheets(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file", id="picture"),
        pytest.param('a,b\n1,"2\n' + "3,4\n" * 40_000, "table:2: .*quotation mark", id="open quote"),
        pytest.param("a,b\n" + "1," * 600_000, "table:2: the line is longer", id="long line"),
    ],
)
def test_what_is_no_table_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        rows_of(tmp_path, content)
