import numpy as np
import pandas
import pytest

import hetjax as hj

LEVELS = """Date,Category,Net worth,Real estate
2000:Q3,TopPt1,100,10
2000:Q3,RemainingTop1,200,10
2000:Q3,Next9,300,20
2000:Q3,Next40,350,30
2000:Q3,Bottom50,50,90
2000:Q4,TopPt1,400,10
2000:Q4,RemainingTop1,400,10
2000:Q4,Next9,600,20
2000:Q4,Next40,580,30
2000:Q4,Bottom50,20,90
"""
BULK = """country;variable;percentile;year;value;age;pop
FR;shwealj992;p90p99;2000;0.3;992;j
FR;shwealj992;p99p100;2000;0.25;992;j
FR;shwealj992;p0p50;2000;0.06;992;j
FR;shweali992;p99p100;2000;0.28;992;i
FR;sptincj992;p99p100;2000;0.1;992;j
FR;adiincj992;p99p100;2000;700;992;j
FR;adiincj992;p0p100;2000;100;992;j
FR;shwealj992;p99p100;2001;0.26;992;j
"""
WEB = """"Downloaded from wid.world on 01-02-2024 at 10:00:00"
Percentile;Year;"shweal_z_FR
Net personal wealth
Top 10% | share
France";"shweal_z_US
Net personal wealth
Top 10% | share
USA"
p90p100;2000;0.55;0.682
p90p100;2001;;0.675
p99p100;2000;0.25;0.321
"""


@pytest.fixture
def moments(tmp_path):
    def of(text, **options):
        (tmp_path / "table.csv").write_text(text)
        return hj.data_moments(tmp_path / "table.csv", **options).moments

    return of


def test_financial_accounts_by_quarter_year_and_item(moments):
    shares = {"top_10": 0.6, "top_1": 0.3, "top_0_1": 0.1, "bottom_50": 0.05}
    assert moments(LEVELS, year="2000:Q3") == pytest.approx(
        shares | {"pareto_exponent": 1 / np.log10(10 / 3)}
    )
    assert moments(LEVELS, year=2000)["top_1"] == pytest.approx(0.35)
    assert moments(LEVELS, column="Real estate")["top_10"] == pytest.approx(0.25)


def test_wid_bulk_prefers_equal_split_wealth_and_joins_groups(moments):
    assert moments(BULK, year=2000) == {"top_10": 0.55, "top_1": 0.25, "bottom_50": 0.06}
    with pytest.warns(hj.AccuracyWarning, match="runs from 2000 to 2001; this is 2001"):
        assert moments(BULK) == {"top_1": 0.26}
    for variable, share in {"shweali992": 0.28, "ptinc": 0.1, "SPTINC": 0.1, "adiincj992": 0.07}.items():
        assert moments(BULK, column=variable) == pytest.approx({"top_1": share})


def test_wid_web_by_country(moments):
    assert moments(WEB, country="france") == {"top_10": 0.55, "top_1": 0.25}
    for choice in ({"country": "US"}, {"column": "shweal_z_US"}, {"column": "USA"}):
        assert moments(WEB, year=2000, **choice) == {"top_10": 0.682, "top_1": 0.321}


def test_wid_web_with_a_header_of_hundreds_of_lines(moments):
    headings = [
        f'"shweal_z_C{number}\nNet personal wealth \nTop 1% | share\nLand {number} "' for number in range(60)
    ]
    rows = [
        ["Percentile", "Year", *headings],
        *(["p99p100", str(year), *["0.25"] * 60] for year in range(2000, 2010)),
    ]
    with pytest.warns(hj.AccuracyWarning, match="this is 2009"):
        assert moments("\n".join(map(";".join, rows)), country="Land 59") == {"top_1": 0.25}


def test_brackets_of_a_uniform_law_give_its_closed_forms():
    ranks = np.append(np.arange(99) / 100, 0.99 + np.arange(10) / 1000)
    middles = (ranks + np.append(ranks[1:], 1)) / 2
    found = hj.data_moments({"p": ranks, "threshold": ranks - 0.125, "bracket_average": middles - 0.125})
    assert found.moments["top_10"] == pytest.approx(0.1 * 0.825 / 0.375)
    assert found.moments["negative_share"] == pytest.approx(0.125)
    assert found.moments["gini"] == pytest.approx(1 / 6 / 0.375, abs=1e-4)
    assert found.standard_errors == {}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LEVELS, {"year": "2000Q1"}, "of 2000 it has Q3, Q4"),
        (LEVELS, {"moments": ["top_5"]}, "its groups do not give top_5"),
        (LEVELS, {"weight": "x"}, "--weight does not apply"),
        (LEVELS.replace("2000:Q4,Next9,600,20\n", ""), {}, "line 7: this quarter's groups .* omit some"),
        (LEVELS.replace("Next9", "age55to69"), {}, "line 4.*is not a wealth group"),
        (LEVELS.replace("2000:Q4", "soon"), {}, "line 7.*is not a quarter"),
        (BULK, {"column": "sfiinc"}, "no shares or averages of sfiinc"),
        (BULK.replace("0.26", "26"), {}, "looks like per cent"),
        (BULK.replace("2001", "2000"), {}, "line 9.*is a second value for p99p100 in 2000"),
        (BULK.replace("p0p50", "poor"), {}, "line 4: 'poor' is not a range"),
        (WEB, {}, "Choose one with --country: FR, US"),
        (WEB, {"country": "FR", "year": 2001}, "nothing for 2001"),
        ("year,top10,top1\n2000,70.8,27.8\n", {}, "line 2, column 'top10': '70.8' looks like per cent"),
    ],
)
def test_a_fault_in_a_published_table_is_named(moments, text, options, message):
    with pytest.raises(hj.DataError, match=message):
        moments(text, **options)


def test_both_layouts_of_the_financial_accounts_as_downloaded(shared_data):
    levels = hj.data_moments(shared_data / "raw" / "dfa-networth-levels.csv", year="1989:Q3").moments
    printed = {"top_10": 0.6, "top_1": 0.227, "top_0_1": 0.086, "bottom_50": 0.038}
    assert {name: levels[name] for name in printed} == pytest.approx(printed, abs=5e-4)
    assert hj.data_moments(shared_data / "us" / "dfa_networth_shares.csv", year="1989Q3").moments == levels
    shares = hj.data_moments(shared_data / "raw" / "dfa-networth-shares.csv", year="1989:Q3").moments
    assert shares == {"top_10": 0.607, "top_1": 0.235, "bottom_50": 0.037}


def test_wid_files_as_downloaded(shared_data):
    groups = {"top_10": "p90p100", "top_1": "p99p100", "top_0_01": "p99.99p100"}
    for name, variable in (("WID_data_DD.csv", "sptincj992"), ("WID_data_US-CA.csv", "sfiinct992")):
        file = shared_data / "raw" / name
        values = pandas.read_csv(file, sep=";").set_index(["variable", "percentile", "year"])["value"]
        found = hj.data_moments(file, column=variable, year=1985, moments=list(groups)).moments
        assert found == pytest.approx({name: values[variable, ranks, 1985] for name, ranks in groups.items()})
    with pytest.warns(hj.AccuracyWarning, match="no net personal wealth"):
        web = hj.data_moments(shared_data / "raw" / "WID_Data_11042021-185939.csv", country="NL", year=1946)
    assert web.moments == {"top_1": 0.1269}
    assert "no net personal wealth" in web.warnings[0]


@pytest.mark.parametrize("header", ["Country ;Variable ;Percentile ;Year ;Value ;Data quality \n", ""])
@pytest.mark.parametrize("population", ["992_j", "z"])
def test_wids_long_export(moments, header, population):
    rows = [
        f'{name} ;"shweal_{ranks}_{population}_{code}\nNet personal wealth\n'
        f'Top 1% | share | adults | equal split\n";{ranks};{year};{share + (year - 2019) / 100:.2f};0\n'
        for name, code, top in (("USA", "US", 0.35), ("United Kingdom", "GB", 0.21))
        for ranks, share in (("p99p100", top), ("p90p100", 2 * top))
        for year in range(2014, 2020)
    ]
    start = "Downloaded from wid.world on 01-02-2026 at 09:00:00\n" + header
    with pytest.warns(hj.AccuracyWarning, match="this is 2019"):
        assert moments(start + "".join(rows[:6])) == {"top_1": 0.35}
    for country in ("GB", "united kingdom"):
        assert moments(start + "".join(rows), country=country, year=2018) == {"top_10": 0.41, "top_1": 0.2}
    with pytest.raises(hj.DataError, match="--country: USA, United Kingdom"):
        moments(start + "".join(rows))


def test_shares_by_year_choose_a_country(moments):
    assert moments("country,year,top10\nFR,2000,0.55\nUS,2000,0.68\n", country="US") == {"top_10": 0.68}
