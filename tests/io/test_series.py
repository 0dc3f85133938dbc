"""Tables of series: dates as sources write them, and rows that would shift a lag."""

import pandas
import pytest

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
]


@pytest.fixture
def read(tmp_path):
    def of(dates, header="date"):
        rows = "".join(f"{date},{value}\n" for value, date in enumerate(dates))
        (tmp_path / "us.csv").write_text(f"{header},output\n{rows}", encoding="utf-8")
        return read_series(tmp_path / "us.csv")["output"].tolist()

    return of


@pytest.mark.parametrize("dates", DATES, ids=lambda dates: dates[1])
def test_dates_must_rise_evenly(read, dates):
    assert read(dates) == list(range(9))
    for wrong in (dates[::-1], dates[:2] + dates[3:]):
        with pytest.raises(hj.DataError, match="does not follow the row before it"):
            read(wrong)
    with pytest.raises(hj.DataError, match="line 2, column 'date': '' is not a date like the others"):
        read(["", *dates])


@pytest.mark.parametrize("form", ["%Y,%m", "%Y,%B"])
def test_the_month_may_have_a_column_of_its_own(read, form):
    dates = list(MONTHS.strftime(form))
    assert read(dates, "year,month") == list(range(9))
    with pytest.raises(hj.DataError, match="line 4.*does not follow"):
        read(dates[:2] + dates[3:], "year,month")


def test_dates_that_cannot_be_read_are_said_to_be_unchecked(read):
    with pytest.warns(hj.AccuracyWarning, match="'period' cannot be read"):
        assert read(["spring", "summer", "autumn"], "period") == [0, 1, 2]


def test_a_series_of_targets_may_have_remarks(tmp_path):
    (tmp_path / "shares.csv").write_text(
        "year,top_1,Remarks\n1967,0.278,checked\n1980,0.243,\n", encoding="utf-8"
    )
    assert hj.read_targets(tmp_path / "shares.csv").as_dict() == {"top_1@1967": 0.278, "top_1@1980": 0.243}
