"""Tables of series: dates as sources write them, and rows that would shift a lag."""

import numpy as np
import pandas
import pytest
from numpy.testing import assert_equal

import hetjax as hj
from hetjax.io.series_file import read_series

QUARTERS = pandas.date_range("1966-01-01", periods=9, freq="QS")
MONTHS = pandas.date_range("1966-07-01", periods=9, freq="MS")
DATES = [
    *(
        [form.format(it.year, it.quarter) for it in QUARTERS]
        for form in ("{}Q{}", "{} q{}", "Q{1} {0}", "{}:{}", "{}.{}")
    ),
    *(list(QUARTERS.strftime(form)) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%b %Y")),
    *(list(MONTHS.strftime(form)) for form in ("%YM%m", "%Y-%m", "%Y%m", "%Y-%m-%d 00:00:00")),
    [str(1966 + quarter / 4) for quarter in range(9)],
    [str(year) for year in range(1966, 1975)],
    *([form.format(it.year, it.quarter) for it in QUARTERS] for form in ("{}-Q{}", "{}{}", "{1}Q{0}")),
    *(list(QUARTERS.strftime(form)) for form in ("%m/%d/%y", "%b-%y", "%d%b%Y", '"%B %d, %Y"', "%Y%m%d")),
    list((QUARTERS + pandas.offsets.QuarterEnd()).strftime("%d/%m/%Y")),
    [f"{it.year}.{it.month:02}".rstrip("0") for it in MONTHS],
    [f"{it.year}:{it.month}" for it in MONTHS],
    [f"{it.year + it.month / 12:.2f}" for it in MONTHS],
    [f"{it.year}:{it.quarter:02}" for it in QUARTERS],
    [str((it - pandas.Timestamp("1899-12-30")).days) for it in QUARTERS],
    *(list(pandas.date_range("1999-12-27", periods=9, freq=it).strftime("%d/%m/%Y")) for it in "DW"),
    [str(year) for year in range(1960, 2005, 5)],
]
NAN = np.nan
SHUFFLED, WITH_GAPS = [8, 0, 7, 1, 4, 5, 6], [0, 1, NAN, NAN, 4, 5, 6, 7, 8]


@pytest.fixture
def saved(tmp_path):
    def of(text):
        (tmp_path / "us.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "us.csv"

    return of


@pytest.fixture
def read(saved):
    def of(dates, header="date", rows=None):
        lines = [f"{dates[row]},{row}" for row in rows or range(len(dates))]
        return read_series(saved("\n".join([f"{header},output", *lines])))["output"].tolist()

    return of


@pytest.mark.parametrize("dates", DATES, ids=lambda dates: dates[1])
def test_rows_are_sorted_by_date_and_gaps_are_missing(read, dates):
    assert_equal(read(dates, rows=SHUFFLED), WITH_GAPS)


@pytest.mark.parametrize("header", ["TIME_PERIOD", "yq", "", "Quartal"])
@pytest.mark.parametrize("dates", [DATES[0], [str(1966 + quarter / 4) for quarter in range(9)]])
def test_dates_may_have_any_heading(read, header, dates):
    assert_equal(read(dates, header, SHUFFLED), WITH_GAPS)


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("year,month", MONTHS.strftime("%Y,%m")),
        ("year,month", MONTHS.strftime("%Y,%B")),
        ("Year,Period", MONTHS.strftime("%Y,M%m")),
        ("year,month,day", MONTHS.strftime("%Y,%m,%d")),
        ("year,quarter", [f"{it.year},{it.quarter}" for it in QUARTERS]),
        ("year,t", [f"{it.year},{row}" for row, it in enumerate(QUARTERS)]),
    ],
)
def test_the_part_of_the_year_may_have_a_column_of_its_own(read, header, dates):
    assert_equal(read(dates, header, SHUFFLED), WITH_GAPS)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("y,pi / 1,1 / , / 3,3", {"y": [1, NAN, 3], "pi": [1, NAN, 3]}),
        ("y,pi / 1,1 /  / 3,3 / , / ,", {"y": [1, 3], "pi": [1, 3]}),
        ('y / 1 / "" / 3 /  / 5 / # revised / 6', {"y": [1, NAN, 3, NAN, 5, 6]}),
        ("y /  / 1 /  / 2 /  / 3", {"y": [1, 2, 3]}),
        ("TIME_PERIOD,y / 2000,: / 2001,1.5 p / 2002,: c / 2003,3", {"y": [NAN, 1.5, NAN, 3]}),
        ("sasdate,GDPC1 / factors,1 / transform,5 / 3/1/2000,100 / 6/1/2000,101", {"gdpc1": [100, 101]}),
        ("sasdate,RPI / Transform:,5 / 1/1/1959,100 / 2/1/1959,101 / ,", {"rpi": [100, 101]}),
        ("Year,Period,Value / 2000,M01,4.0 / 2000,M02,4.1", {"value": [4.0, 4.1]}),
        (
            "Series ID,Year,Period,Label,Value / L1,2001,M01,2001 Jan,4.2(P) / L1,2000,M13,2000 Annual,9 / "
            "L1,2000,M12,2000 Dec,3.9",
            {"value": [3.9, 4.2]},
        ),
        ("year,quarter,y / 1999,4,1 / 2000,1,2 / ,2,3 / ,4,5", {"y": [1, 2, 3, NAN, 5]}),
        ("date,y / 12/1/99,1 / 1/1/00,2 / 2/1/00,3", {"y": [1, 2, 3]}),
        ("y,z / 2010,1 / 2000,2 / 2004,3", {"y": [2010, 2000, 2004], "z": [1, 2, 3]}),
    ],
)
def test_files_as_their_sources_write_them(saved, text, wanted):
    assert_equal(dict(read_series(saved(text))), wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,y / ,0 / 2000Q1,1 / 2000Q2,2", "line 2, column 'date': '' is not a date like the others"),
        ("date,y / 2000Q1,0 / 2000Q2,1 / 2000Q2,2", "line 4.*'2000Q2' is in the same period as an earlier"),
        ("date,y / 1966Q1,0 / 1696Q2,1 / 1966Q3,2", "line 3.*so far from the other dates"),
        (" / ".join(["date,y", *QUARTERS.strftime("%Y-%m,1")]).replace("67-04", "67-05"), "whole number of"),
        ("date,y / 01/01/2000,0 / 02/01/2000,1 / 01/02/2000,2", "can be read in two ways"),
        ("yq,geo,y / 2000Q1,DE,1 / 2000Q2,FR,2", "'geo' has 2 values: DE, FR.*--where geo=DE"),
        ("yq,id,y / 2000Q1,a,1 / 2000Q2,a,2 / 2000Q1,b,3 / 2000Q2,b,4", "'id' has 2 values: a, b"),
        ("name,2000Q1,2000Q2,2000Q3 / y,1,2,3", "a column for each period"),
        ("Year,Jan,Feb,Mar / 2000,1,2,3", "a column for each period"),
        (",y / 0,1 / 1,2 / 4,3", "row numbers skip from 1 to 4"),
        ("t,y / 1,1 / 2,-999 / 3,3", "line 3.*a code for a missing value"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(hj.DataError, match=message):
        read_series(saved(text))


def test_one_of_several_countries_is_chosen(saved):
    file = saved("yq,Country,y / 2000Q2,DE,2 / 2000Q1,FR,3 / 2000Q1,DE,1 / 2000Q2,FR,4")
    assert_equal(dict(read_series(file, where={"country": "de"})), {"y": [1, 2]})
    with pytest.raises(hj.DataError, match="has no 'IT'. It has DE, FR"):
        read_series(file, where={"country": "IT"})


@pytest.mark.parametrize("index", [QUARTERS, QUARTERS.to_period("Q"), pandas.Index(range(1966, 1975))])
@pytest.mark.parametrize("form", [None, "csv", "parquet", "excel"])
def test_a_frame_and_the_files_that_it_writes_agree(tmp_path, index, form):
    source = pandas.DataFrame({"y": np.arange(9.0)}, index).iloc[SHUFFLED]
    if form:
        file = tmp_path / f"us.{form.replace('excel', 'xlsx')}"
        getattr(source, f"to_{form}")(file)
        source = file
    assert_equal(dict(read_series(source)), {"y": WITH_GAPS})


def test_statas_dates_are_known_by_their_format(tmp_path):
    frame = pandas.DataFrame({"y": np.arange(9.0), "when": QUARTERS}).iloc[SHUFFLED]
    frame.to_stata(tmp_path / "us.dta", convert_dates={"when": "tq"})
    assert_equal(dict(read_series(tmp_path / "us.dta")), {"y": WITH_GAPS})


def test_a_trend_runs_through_the_gaps(saved):
    found = read_series(saved("year,y / 2009,19 / 2000,1 / 2001,3 / 2002,5"), detrend="linear")["y"]
    np.testing.assert_allclose(found, [0, 0, 0, *[NAN] * 6, 0], atol=1e-12)


def test_a_series_in_logs_is_named_so(saved):
    found = read_series(saved("y / 1 / 8 / 1"), detrend="log")
    assert list(found) == ["log_y"]
    np.testing.assert_allclose(found["y"], np.log(2) * np.array([-1, 2, -1]))


def test_dates_that_cannot_be_read_are_said_to_be_unchecked(read):
    with pytest.warns(hj.AccuracyWarning, match="'period' cannot be read"):
        assert read(["spring", "summer", "autumn"], "period") == [0, 1, 2]


def test_a_series_of_targets_may_have_remarks(tmp_path):
    (tmp_path / "shares.csv").write_text(
        "year,top_1,Remarks\n1967,0.278,checked\n1980,0.243,\n", encoding="utf-8"
    )
    assert hj.read_targets(tmp_path / "shares.csv").as_dict() == {"top_1@1967": 0.278, "top_1@1980": 0.243}
