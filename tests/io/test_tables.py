import gzip
import re
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetjax import DataError, read_targets
from hetjax.io.tables.reader import find_table, read_table

CLEAN = "year,net worth,weight\n2001,1250.5,0.25\n2002,-3.75,1.5\n2003,1000000,2\n"
COLUMNS = {"year": [2001, 2002, 2003], "net_worth": [1250.5, -3.75, 1e6], "weight": [0.25, 1.5, 2]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "semicolons and decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "year  net_worth  weight\n2001     1250.5    0.25\n2002  -3.75  1.5\n2003\t1e6   2\n",
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "title": "Wealth, by year, 2001-2003\n\n" + CLEAN,
    "padded title": "Vermögen;;\n;;\n" + EUROPEAN,
    "comments": "# made in 2020\n" + CLEAN.replace("2002", "# revised\n2002"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "heading of two lines": CLEAN.replace("net worth", '"net\nworth" '),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "closing rows": CLEAN + "Total,1001246.75,3.75\n\nSource: our own survey\n",
    "accounting": 'year,net worth,weight\n2001,"$1,250.50",25%\n2002,(3.75),1.5\n2003,"1,000,000",2\n',
    "grouped": "year;net worth;weight\n2001;1.250,5;0,25\n2002;−3,75;1,5\n2003;1\xa0000\xa0000;2\n",
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return tmp_path / name

    return save


def contents(table):
    return {column: table.numbers(column).tolist() for column in table.columns}


@pytest.mark.parametrize("expect", [(), ["year"]])
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(saved, way, expect):
    assert contents(read_table(saved(SAVED_AS[way]), expect=expect)) == COLUMNS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    table = read_table(saved("région,value\nÎle,1\n", encoding=encoding))
    assert table.text("région") == ["Île"]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "dta", "parquet", "xlsx"])
def test_formats(tmp_path, suffix, zipped):
    frame, file = pandas.DataFrame(COLUMNS), tmp_path / f"table.{suffix}"
    writers = {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}
    frame.to_stata(file, write_index=False) if suffix == "dta" else writers[suffix](file, index=False)
    if zipped:
        with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(file, f"data/{file.name}")
            archive.writestr(f"__MACOSX/data/._{file.name}", "\0")
            archive.writestr("readme.txt", "About these data")
        file = tmp_path / "all.zip"
    assert contents(read_table(file)) == COLUMNS
    assert read_table(file, keep=["weight"]).numbers("weight").tolist() == COLUMNS["weight"]
    file.write_bytes(file.read_bytes()[: 20 if suffix == "csv" else 200])
    with pytest.raises(DataError):
        read_table(file)


def test_frames_mappings_and_gzip(saved):
    for source in (COLUMNS, pandas.DataFrame(COLUMNS), saved(gzip.compress(CLEAN.encode()), "t.csv.gz")):
        assert contents(read_table(source)) == COLUMNS


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    with pandas.ExcelWriter(tmp_path / "book.xlsx") as book:
        pandas.DataFrame({"a": [1.234]}).to_excel(book, sheet_name="First", index=False)
        pandas.DataFrame({"a": [5.678]}).to_excel(book, sheet_name="Second", index=False)
    with pytest.raises(DataError, match="2 tables: First, Second"):
        read_table(tmp_path / "book.xlsx")
    assert contents(read_table(tmp_path / "book.xlsx", sheet="second")) == {"a": [5.678]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows below its header"),
        ("1,2\n3,4\n", "has no header"),
        ("a,b\n1,2\n\n3,four\n", "line 4, column 'b': 'four' is not a number"),
        ("a,b\n1,NA\n2,\n3,4\n", "line 2, column 'b': the value is missing, as in 1 more"),
        ("a,b\n1,inf\n2,3\n", "line 2, column 'b': 'inf' is not a"),
        ("a;b\n1;1.234\n2;2.345\n", "line 2, column 'b': '1.234' is ambiguous"),
        ("a;b\n1;1,5\n2;2.5\n3;3,5\n", "line 3, column 'b': '2.5' does not use the decimal mark ','"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has '5' in column 3"),
        ('a,b\n1,"2\n3,4\n5,6\n', "line 2 has a quotation mark that is not closed"),
        ("a,b,B\n1,2,3\n", "more than one column called 'b'"),
        ("a,bb\n1,2\n", "no column 'b'. Did you mean bb?"),
        ("a,b\n,%\n1,2\n", "line 2 holds no numbers, and looks like units"),
        ("%PDF-1.4", "is a PDF"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, text, message):
    with pytest.raises(DataError, match=message):
        read_table(saved(text)).numbers("b")


def test_tabs_keep_their_empty_cells_under_headings_that_hold_numbers(saved):
    table = read_table(saved("year\tTop 1%\tTop 10%\n2001\t\t0.7\n2002\t0.3\t0.8\n"), expect=["year"])
    assert table.columns == ["year", "top_1%", "top_10%"]
    np.testing.assert_array_equal(table.numbers("top_1%", missing=True), [np.nan, 0.3])


def test_a_stated_decimal_mark_settles_an_ambiguous_file(saved):
    file = saved("a;b\n1;1.234\n")
    assert [read_table(file, decimal=mark).numbers("b")[0] for mark in ".,"] == [1.234, 1234]


def test_line_numbers_hold_across_blocks(saved):
    rows = [f"{row},{row}.5" for row in range(60_000)]
    rows[40_000], rows[50_000] = "", "50000,oops"
    table = read_table(saved("\n".join(["a,b", *rows])))
    assert table.integers("a").tolist() == [row for row in range(60_000) if row != 40_000]
    with pytest.raises(DataError, match="line 50002, column 'b'"):
        table.numbers("b")


def test_size_limit_holds_after_unpacking(saved):
    text = b"a\n" + b"1\n" * 2**20
    for file in (saved(text), saved(gzip.compress(text), "t.gz")):
        with pytest.raises(DataError, match="larger than the limit of 1 MB"):
            read_table(file, max_bytes=2**20)


def test_find_table(saved, tmp_path):
    file = saved(CLEAN, "Macro.CSV")
    assert find_table(tmp_path, "macro") == file
    assert find_table(tmp_path, "other", required=False) is None
    saved(CLEAN, "macro.tsv")
    with pytest.raises(DataError, match="holds both"):
        find_table(tmp_path, "macro")


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20),
    st.sampled_from([",.", ";.", ";,", "\t,", "\t.", "|,"]),
)
def test_any_float_survives_any_dialect(tmp_path_factory, values, dialect):
    separator, mark = dialect
    rows = [f"{row}{separator}{value!r}".replace(".", mark) for row, value in enumerate([0.5, *values])]
    file = tmp_path_factory.mktemp("floats") / "table.csv"
    file.write_text("\n".join([f"row{separator}value", *rows]))
    np.testing.assert_array_equal(read_table(file).numbers("value")[1:], values)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,wealth\n1,−3\n", "utf-8"),
        ("wealth\n£1,000\n", "cp1252"),
        ("x\nÎle\n", "cp1252"),
        ("région\nü\nü\n", "utf-16-be"),
        ("богатство;x\n1;2\n", "utf-16-le"),
        ("x\n" + "€" * 100_001 + "\n1\n", "utf-8"),
    ],
    ids=range(6),
)
def test_short_or_odd_text_is_not_taken_for_another_encoding(saved, text, encoding):
    table = read_table(
        saved(text, encoding=encoding), expect=text.partition("\n")[0].replace(";", ",").split(",")
    )
    assert table.text(table.columns[-1])[0] == text.split("\n")[1].replace(";", ",").removeprefix("1,")


def test_bytes_of_an_unknown_encoding_spoil_only_their_own_cells(saved):
    table = read_table(saved("city,value\nMünchen,12\n", encoding="cp850"))
    assert table.numbers("value").tolist() == [12]


@pytest.mark.parametrize(
    "cells",
    [
        ["$10", "$-", "-$30", "$40"],
        [" $10 ", " $-   ", " $(30)", " $  40.00 "],
        ["10 €", "-   €", "- 30 €", "40 €"],
        ["£10", "£ -", "(£30)", "GBP 40"],
        ["10.-", "0", "30-", "CHF 40.–"],
    ],
)
def test_the_accounting_format(saved, cells):
    rows = [f"{number},{cell}" for number, cell in enumerate(cells, 1)]
    table = read_table(saved("\n".join(["id,wealth", *rows])))
    assert contents(table) == {"id": [1, 2, 3, 4], "wealth": [10, 0, -30, 40]}


def test_a_comma_in_dollars_groups_thousands(saved):
    assert read_table(saved('id,wealth\n1,"$1,200"\n2,$-\n')).numbers("wealth").tolist() == [1200, 0]


def test_a_row_name_is_not_a_count_of_thousands(saved):
    assert read_table(saved('"wealth"\n"1" 100\n"2" 200\n')).numbers("wealth").tolist() == [100, 200]


def test_a_dash_after_a_comma(saved):
    assert read_table(saved("id,wealth\n1,10\n2,-\n3,30\n")).text("wealth") == ["10", "-", "30"]
    assert read_table(saved("id;wealth\n1;1.200,-\n2;3,5\n")).numbers("wealth").tolist() == [1200, 3.5]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("names", ["12", "74"])
def test_rs_row_names(saved, separator, names):
    text = f'"wealth" "weight"\n"{names[0]}" 10 1\n"{names[1]}" 20 1.5\n'.replace(" ", separator)
    table = read_table(saved(text))
    assert {name: contents(table)[name] for name in table.named_columns()} == {
        "wealth": [10, 20],
        "weight": [1, 1.5],
    }
    assert not table.notes


def test_row_names_without_quotation_marks_are_a_guess(saved):
    table = read_table(saved("wealth weight\n1 10 1\n2 20 1\n"))
    assert table.numbers("wealth").tolist() == [10, 20]
    assert "taken as row names" in table.notes[0]
    for text in ("id,wealth\n1,10,5\n2,20,5\n", "wealth;weight\n10;1;5\n20;1;6\n"):
        with pytest.raises(DataError, match="the header names only 2"):
            read_table(saved(text))


@pytest.mark.parametrize("header", [[["moment", "value", "se"]], []])
@pytest.mark.parametrize(("stored", "is_stale"), [("", True), ("0", True), ("0.01", True), ("0", False)])
def test_a_formula_needs_its_stored_value(tmp_path, header, stored, is_stale):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = is_stale
    for row in [*header, ["gini", 0.8, 0], ["top_10", 0.7, "=0.02/2"]]:
        book.active.append(row)
    book.save(tmp_path / "raw.xlsx")
    with zipfile.ZipFile(tmp_path / "raw.xlsx") as raw, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as edited:
        for name in raw.namelist():
            edited.writestr(
                name, re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{stored}</v>", raw.read(name).decode())
            )
    if stored == "0.01" or not is_stale:
        assert read_table(tmp_path / "t.xlsx", header_optional=True).text("column_3")[-1] == stored
    else:
        with pytest.raises(DataError, match=f"no stored value, in cell C{len(header) + 2}"):
            read_targets(tmp_path / "t.xlsx")
