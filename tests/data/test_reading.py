import bz2
import gzip
import io
import lzma
import sys
import warnings
import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochexp_cli import StochexpError, StochexpWarning
from stochexp_cli.api.data import data_options
from stochexp_cli.data.reading import read_data
from tests.support.commands import write

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def read(text, wanted=("y",), **options):
    source = write(text.replace(" / ", "\n"), "data.csv") if isinstance(text, str) else text
    return read_data(source, wanted, data_options(**options))


NASDAQ = "Date,Close/Last,Volume / 03/16/2021,$125.57,115227900 / 03/15/2021,$123.99,92590560"
YAHOO = "Date,Open,Adj Close / 2021-01-04,1,2 / 2021-01-05,null,null / 2021-01-07,3,4"


@pytest.mark.parametrize(
    ("text", "options", "days", "values"),
    [
        ("DATE,R / 2021-07-02,1.44 / 2021-07-05,. / 2021-07-06,1.37", {}, [0, 4], [1.44, 1.37]),
        (YAHOO, {"column": 'y=log("Adj Close")'}, [0, 3], np.log([2, 4])),
        (YAHOO, {"column": {"y": "adj close/open"}, "dt": "1/365.25"}, [0, 1], [2, 4 / 3]),
        (NASDAQ, {"column": "y=Close/Last"}, [0, 1], [123.99, 125.57]),
        ("Date,Rate / 1/2/1962,4.06 / 1/15/1962,4.10", {}, [0, 13], [4.06, 4.1]),
        ("Date,y / 20200131,0.1 / 20200229,0.3", {}, [0, 29], [0.1, 0.3]),
        ("t,y / 20200131,0.1 / 20200229,0.3", {"dates": "ymd"}, [0, 29], [0.1, 0.3]),
        ("YY MM DD y / 99 12 31 1 / 00 01 02 2", {}, [0, 2], [1, 2]),
        ("YY MM DD y / 21 01 13 1 / 21 01 14 2", {}, [0, 1], [1, 2]),
        ("YEAR,MO,DY,HR,y / 2021,1,1,6,1 / 2021,1,2,0,2", {}, [0, 0.75], [1, 2]),
        ("Year,Month,Day,Hour,Min,Max,y / 2021,1,1,0,3,9,1 / 2021,1,2,0,5,8,2", {}, [0, 1], [1, 2]),
        (",year,quarter,y / 0,1959.0,1.0,1 / 1,1959.0,2.0,2", {}, [0, 90], [1, 2]),
        ("Date,T / 2021-01-13,30 / 2021-01-14,29", {"column": "y=T"}, [0, 1], [30, 29]),
        ('"d" "y" / "1" 2021-01-01 5 / "2" 2021-01-03 6', {}, [0, 2], [5, 6]),
        ("date;y / 2023030112;1 / 2023030200;2", {}, [0, 0.5], [1, 2]),
        ("date,y / 800111,1 / 800114,2", {"dates": "ymd"}, [0, 3], [1, 2]),
        ("date,y / 01022019,1 / 01042019,2 / (2 rows)", {"dates": "mdy"}, [0, 2], [1, 2]),
        ("d,time,y / 2021-03-01 06:00,06:00,1 / 2021-03-01 12:00,12:00,2", {}, [0, 0.25], [1, 2]),
        ("d,time,y / 2021-03-01 00:00,06:00,1 / 2021-03-01 00:00,12:00,2", {}, [0, 0.25], [1, 2]),
        (",y / 192607,1 / 192608,2", {}, [0, 31], [1, 2]),
        ("Date,y / 01/02/2021,1 / 01/03/2021,2", {"dates": "dmy"}, [0, 28], [1, 2]),
        ("Date,y / 1/2/21,1 / 1/3/21,2 / 2/1/21,3", {}, [0, 1, 30], [1, 2, 3]),
        ("Date,y / 12/31/68,1 / 1/1/69,2", {}, [0, 1], [1, 2]),
        ("q,y / 2020Q4,1 / 2021-Q1,2", {}, [0, 92], [1, 2]),
        ("d,y / 2021-03-28 01:00+01:00,1 / 2021-03-28 08:00+02:00,2", {}, [0, 0.25], [1, 2]),
        ("Date,Time,y / 2021-01-01,6:00 PM,1 / 2021-01-02,12:00 AM,2", {}, [0, 0.25], [1, 2]),
        ("timestamp,y / 1600000000000,1 / 1600043200000,2", {}, [0, 0.5], [1, 2]),
        ('Date,y / "Mar 1, 2021","1,234.5" / "Mar 2, 2021",(7)', {}, [0, 1], [1234.5, -7]),
        ('Date,y / 2021-01-01,"1,234" / 2021-01-02,999.5', {}, [0, 1], [1234, 999.5]),
        ("Datum;y / 30.01.2021;1.234,5 € / 31.01.2021;1.000 €", {}, [0, 1], [1234.5, 1000]),
        (
            "Price,Close,High / Ticker,A,A / Date,, / 2021-01-01,1,5 / 2021-01-02,2,6 / Source: me",
            {"column": "y=Close"},
            [0, 1],
            [1, 2],
        ),
        (
            "Date,y / 2021-01-31,1 / 2021-02-01,2 / 2021-02-28 12:00,3 / 2021-03-01,4",
            {"span": ("2021-02-01", "2021-02")},
            [0, 27.5],
            [2, 3],
        ),
        ("rate / 1 / NA / 2", {"dt": "1/365.25"}, [0, 1], [1, 2]),
        *(
            (f"Date,y / {december},1 / {january},2", {}, [0, 31], [1, 2])
            for december, january in [
                ("Dec-94", "Jan-95"),
                ("12/99", "01/00"),
                ("12.1994", "01.1995"),
                ("1994.12", "1995.01"),
                ("1995.1", "1995.11"),
                ("13. 12. 2020", "13. 1. 2021"),
            ]
        ),
        ("d,y / 2021-03-13 16:00:00 EST,1 / 2021-03-14 17:00:00 EDT,2", {}, [0, 1], [1, 2]),
        ("d,y / 2021-03-13 16:00 IST,1 / 2021-03-14 16:00 IST,2", {}, [0, 1], [1, 2]),
        ("Year,Month,Day,r / 2020,12,30,1 / 2021,1,2,2", {}, [0, 3], [1, 2]),
        ("#YY MM DD hh mm r / 2021 1 2 6 0 2 / 2021 1 2 0 0 1", {}, [0, 0.25], [1, 2]),
        (
            "Year,Month,Day,Hour,Minute,Second,r / 2021,1,1,0,0,0,1 / 2021,1,1,0,1,26.4,2",
            {},
            [0, 0.001],
            [1, 2],
        ),
        ("Year,Month,DD,Time,y / 2021,1,1,18:00,1 / 2021,1,2,0:00,2", {}, [0, 0.25], [1, 2]),
        ("Date,y / 2001Apr,1 / 2001May,2", {}, [0, 30], [1, 2]),
        ("Date,y / 2021-01-01,1 / Date,y / 2021-01-02,2", {}, [0, 1], [1, 2]),
        ("year,month,r / 2020,Dec,1 / 2021,Jan,2", {}, [0, 31], [1, 2]),
        ("Year,Quarter,r / 2020,4,1 / 2021,Q1,2", {}, [0, 92], [1, 2]),
        ("Year,r / 1900,1 / 1902,2", {}, [1900 * 365.25, 1902 * 365.25], [1, 2]),
        ("Month,y / Feb-95,2 / Jan-95,1 / Total,3", {"dt": "1/365.25"}, [0, 1], [1, 2]),
        ("Date,y / 44267,2 / 44266,1", {"dt": "1/365.25"}, [0, 1], [1, 2]),
        (
            "Year,y / 1900,0 / 1901,1 / 1902,2",
            {"dt": "1/365.25", "span": (1901, None)},
            [0, 1],
            [1, 2],
        ),
        *(
            (f"Date,y / 2021-01-01,1 / 2021-01-02,2 /  / {footer}", {}, [0, 1], [1, 2])
            for footer in [
                "Notes: / END",
                "(c) 2021 Acme Inc.",
                "Source:FRED",
                "In per cent, and not adjusted, as published.",
                "Source: Federal Reserve, 2021",
            ]
        ),
    ],
)
def test_tables_as_people_download_them(text, options, days, values):
    data = read(text, **options)
    assert data.times * 365.25 == pytest.approx(days)
    assert data.values["y"] == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("Date,y / 01/02/2021,1 / 01/03/2021,2", {}, "row 2: .* --dates mdy or --dates dmy"),
        ("Date,y / 13/02/2021,1 / 02/14/2021,2", {}, "row 3: .* row 2 .* different orders"),
        ("Date,y / 2021-02-28,1 / 2021-02-29,2", {}, "row 3: '2021-02-29' .* is no date"),
        ("Date,y / 2021-02-27,1 / 2021-02-28,2 / soon,3", {}, "row 4: 'soon' .* not a date"),
        ("Date,y / 2021-01-01,1 / 2021-01-01,2", {}, "row 3: .* repeats 2021-01-01 on row 2"),
        ("t,y / 1,1 / 3,2 / 2,2 / 4,1", {}, "row 4: .* 2 follows 3 on row 3"),
        ("t,y / 0,1 / 1,2 / 0,2 / 1,1", {}, "column called 'path'"),
        ("d,y / 2021-01-01 01:00Z,1 / 2021-01-01 02:00,2", {}, "time zone"),
        ('t,y / 0,"1,234.5" / 1,"0,125"', {}, "other decimal mark"),
        ("t,y / 0,$1 / 1,€2", {}, "another unit"),
        ("t,y / 0,1 / 1,1e999", {}, "row 3: .* not a finite"),
        ("t,a / 0,1 / 1,-1", {"column": "y=log(a)"}, r"row 3: y = log\(a\) has no finite value"),
        ("Date,y / 44266,1 / 44267,2", {}, "--column t=Date/365.25"),
        ("Date,y", {}, "at least two rows"),
        ("y / 1 / soon / 2 / 3", {"dt": 1}, "row 3: 'soon'"),
        (YAHOO, {}, "--column y=Open"),
        (YAHOO, {"column": "y=Opem"}, "Did you mean 'Open'"),
        (YAHOO, {"column": "z=Open"}, "'z' takes no column"),
        (YAHOO, {"column": "y=Open", "span": (1, None)}, "--from 1: the times are dates"),
        (YAHOO, {"column": "y=Open", "span": ("2022", None)}, "3 outside --from and --to"),
        ("a,b,y / 2021-01-01,2021-01-02,1", {}, "--time COLUMN"),
        ("y / 1 / 2", {}, "--dt"),
        ("Date,y / spring,1 / autumn,2", {}, "2021-07-02. If it holds the times"),
        ("d,y / 2021-03-13 16:00 IST,1 / 2021-03-14 16:00 EST,2", {}, "row 2: the zone"),
        ('t,y,note / 0,1,"two / lines" / 1,x,', {}, "row 4: 'x'"),
        ('t,y,note / 0,1,a / 1,2,"b / 2,3,c', {}, "unclosed quote"),
        ("Year,Quarter,y / 2020,1,1 / ,2,2 / 2021,1,3", {}, "row 3: there is a value, but"),
        ("t,y / 0,1 / 1,2,5", {}, "row 3: 3 values under 2 headers"),
        ({"t": [0, 1], "y": [1]}, {}, "'y' has 1 values"),
        ([1, 2], {}, "no named columns"),
    ],
)
def test_refusals_name_the_place_and_the_remedy(text, options, cause):
    with pytest.raises(StochexpError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "doubt", "times", "values"),
    [
        ("t,y / 20200131,0.1 / 20200229,0.3", "look like dates", [20200131, 20200229], [0.1, 0.3]),
        ("t;y / 0;1,234 / 1;987", "decimal mark", [0, 1], [1.234, 987]),
        ("t;y / 0;998 / 1;1.004", "point of '1.004'", [0, 1], [998, 1.004]),
        (
            "t,y / 1995.01,1 / 1995.02,2 / 1995.03,3",
            "like months",
            [1995.01, 1995.02, 1995.03],
            [1, 2, 3],
        ),
        ("t,y / 0,5% / 1,2.5%", "percent", [0, 1], [0.05, 0.025]),
    ],
)
def test_a_doubtful_reading_is_said(text, doubt, times, values):
    with pytest.warns(StochexpWarning, match=doubt):
        data = read(text)
    assert (list(data.times), list(data.values["y"])) == (times, values)


@pytest.mark.parametrize(
    ("text", "span"),
    [
        ("Date,y / spring,1 / autumn,2", None),
        ("Year,y / 1900,1 / 1900,2", None),
        ("Year,y / 1900,1 / ,2", None),
        ("Year,y / 4000,1 / 3990,2", None),
        ("Year,y / 1900,1 / 1901,2 / 1902,3", (0, 1)),
    ],
)
def test_with_dt_a_column_that_does_not_order_the_rows_is_ignored_aloud(text, span):
    with pytest.warns(StochexpWarning, match="is ignored"):
        assert list(read(text, dt=1, span=span).values["y"]) == [1, 2]


def test_what_is_passed_over_but_may_matter_is_said():
    with pytest.warns(StochexpWarning, match="rows 2 to 5 hold values"):
        read("t,x / 0,1 / 1,2 / 2,3 / 3,4 / t,y / 0,1 / 1,2")
    with pytest.warns(StochexpWarning, match="index with no name"):
        read(pd.Series([2, 1], [1991, 1990]), dt=1)
    assert list(read(pd.Series([2, 1], ["Feb-95", "Jan-95"]), dt=1).values["y"]) == [1, 2]


def rows_at(*times):
    return "time,y / " + " / ".join(f"{t},1" for t in times)


def zone_changing_late():
    times = pd.date_range("2021-03-01", periods=400, freq="h")
    return "d,tz_cd,y / " + " / ".join(f"{t},E{'SD'[i > 390]}T,1" for i, t in enumerate(times))


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        ("Date,T,y / 2021-01-13,30,1 / 2021-01-14,29,2", {}, "no regard to 'Date'"),
        ("Date,Time,y / 2021-01-01,900,1 / 2021-01-02,930,2", {}, "no regard to 'Date'"),
        ("Year,Month,Day,Time,y / 2021,1,1,900,1 / 2021,1,2,930,2", {}, "no regard to 'Day'"),
        ("Date,Hour,y / 2021-01-01,23,1 / 2021-01-02,1,2", {}, "no regard to 'Hour'"),
        ("Year,DOY,y / 2020,300,1 / 2021,5,2", {}, "no regard to 'DOY'"),
        ("d,tz_cd,y / 2021-03-14 01:00,EST,1 / 2021-03-14 03:00,EDT,2", {}, "to 'tz_cd'"),
        ("Date,Time,y / 2021-01-01,10:00,1 / ,11:00,2 / 2021-01-02,10:00,4", {}, "with no time"),
        (zone_changing_late(), {}, "to 'tz_cd'"),
        ("<DATE>,<TIME>,y / 20230301,153000,1 / 20230302,163000,2", {}, "to '<TIME>'"),
        ("time,y / 1677628800,1 / 1677632400,2", {}, "look like dates"),
        (
            rows_at(830, 840, 850, 900, 910, 920, 930),
            {},
            "9:10",
        ),
        ("time,y / 095958,1 / 095959,2 / 100000,3", {}, "parts run together"),
        (rows_at(19801, 19802, 19803, 19804, 19811, 19812, 19813), {}, "parts run together"),
        (rows_at(*range(2015289, 2015366, 16), 2016001, 2016017), {}, "parts run together"),
        (rows_at(*range(95500, 96000, 100), 100000, 100100, 100200), {}, "parts run together"),
        ("Time (kyr BP),y / 1,1 / 2,2", {}, "counts back"),
        ("Time (to maturity),y / 2,1 / 1,2", {"dt": 1}, "counts back"),
        (",y / 2003,1 / 2002,2", {"dt": 1}, "has no name"),
        ("id,t,y / #1,0,1 / #1,1,2 / A,0,1 / A,1,3", {"column": "path=id"}, "'#1' is a name"),
        (
            ",y / 201901,1 / 201902,2 /  / Annual Factors: / ,y / 2019,12",
            {"dt": 1},
            "another table",
        ),
        ("t;y;note / 1;0;5.1; / 2;0.5;5.3;", {}, "R's row name"),
        ("t,y / 0,5.1 / 1,-9999 / 2,4.8", {}, "row 3: '-9999'"),
    ],
)
def test_another_likely_reading_is_said(text, options, doubt):
    with pytest.warns(StochexpWarning, match=doubt):
        read(text, **options)


def test_years_with_a_gap_are_no_clock():
    years = [*range(1940, 1951), *range(2000, 2010)]
    assert list(read(rows_at(*years)).times) == years


def test_a_path_named_only_on_its_first_row_is_refused():
    with pytest.raises(StochexpError, match="row 3: column 'id' names no path"):
        read("id,t,y / a,0,1 / ,1,2 / b,3,10 / ,4,11", column="path=id")


def test_a_month_and_a_number_may_be_a_day():
    with pytest.warns(StochexpWarning, match="a month and a day"):
        read("Date,y / Jan-15,1 / Jan-16,2")


def zipped(*names):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for name in names:
            files.writestr(name, FRAME.to_csv())
    return archive.getvalue()


def saved(method):
    getattr(FRAME, method)(file := io.BytesIO())
    return file.getvalue()


FRAME = pd.DataFrame({"y": [0.1, 1 / 3]}, [date(2021, 1, 1), date(2021, 1, 4)])
SAVED = {
    "excel": lambda: saved("to_excel"),
    "parquet": lambda: saved("to_parquet"),
    "zip": lambda: zipped("a.csv", "__MACOSX/._a.csv"),
    **{m.__name__: lambda m=m: m.compress(FRAME.to_csv().encode()) for m in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("kind", SAVED)
def test_each_kind_of_file_whatever_its_name(kind, monkeypatch):
    content = SAVED[kind]()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    for source in (write(content, "data.dat"), "-", FRAME):
        data = read_data(source, ["y"], data_options())
        assert (list(data.times * 365.25), list(data.values["y"])) == ([0, 3], [0.1, 1 / 3])
    with pytest.raises(StochexpError, match=r"^data\.dat: "):
        read_data(write(content[:-30], "data.dat"), ["y"], data_options())


@pytest.mark.parametrize(("extra", "package"), [("excel", "openpyxl"), ("parquet", "pyarrow")])
def test_a_missing_extra_is_named(extra, package, monkeypatch):
    file = write(SAVED[extra](), "data.dat")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(StochexpError, match=rf"stochexp\[{extra}\]"):
        read_data(file, ["y"], data_options())


def test_a_choice_among_sheets_or_files_is_said():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"about": ["rates"]}).to_excel(book, sheet_name="README")
        FRAME.to_excel(book, sheet_name="Daily")
    with pytest.warns(StochexpWarning, match="only the longest is read: 'Daily'"):
        assert len(read(Path("book.xlsx")).times) == 2
    with pytest.raises(StochexpError, match=r"'a\.csv', 'b\.csv'"):
        read_data(write(zipped("a.csv", "b.csv"), "two.zip"), ["y"], data_options())


def test_a_named_column_of_paths_always_splits():
    data = read("Subject,t,c / a,0,1 / a,1,2 / b,2,3 / b,3,4", column="path=Subject")
    assert (list(data.starts), data.paths) == ([0, 2], ("a", "b"))


def test_the_summary_says_what_was_taken_and_left_out():
    assert read(YAHOO, column="y=Open/100").summary == (
        "data.csv: time from 'Date' in years of 365.25 days; y = Open/100.\n"
        "data.csv: from 2021-01-04 to 2021-01-07. Kept 2 rows, and left out 1 with a missing value"
        " (row 3)."
    )


def test_a_path_column_splits_only_where_time_starts_again():
    assert list(read("path,t,y / a,0,1 / a,1,2 / b,2,3 / b,3,4").starts) == [0]
    data = read("path,t,y / a,0,1 / b,0,3 / c,0,5 / a,1,2 / b,1,4 / c,1,nan")
    assert (list(data.starts), data.paths) == ([0, 2], ("a", "b"))
    assert (list(data.values["y"]), list(data.rows)) == ([1, 2, 3, 4], [2, 5, 3, 6])


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_frames_and_series(zone):
    series = pd.Series([1, None, 3], pd.date_range("2021-01-01", periods=3, tz=zone), name="p")
    for source in (series, series.to_frame(), series.convert_dtypes().reset_index()):
        data = read(source)
        assert (list(data.times * 365.25), list(data.values["y"])) == ([0, 2], [1, 3])


@pytest.mark.parametrize("pattern", ["{!r}", "{:.18e}", "{:.3f}", "{:.16f}", "{:.21f}", "{:.70f}"])
def test_each_number_is_the_nearest_double(pattern):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=20_000) * 10.0 ** rng.integers(-6, 6, 20_000)
    cells = [
        pattern.format(number)
        for number in numbers.tolist()[: 20_000 if "70" not in pattern else 50]
    ]
    assert read("\n".join(["y", *cells]), dt=1).values["y"].tolist() == list(map(float, cells))


DATE_FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%d%b%Y",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%B %d, %Y",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%m/%d/%y %I:%M %p",
]


@seeded
@given(
    start=st.dates(datetime(1975, 1, 1).date(), datetime(2040, 1, 1).date()),
    rows=st.lists(st.tuples(st.integers(1, 400), st.integers(-(10**9), 10**9)), min_size=1),
    date_format=st.sampled_from(DATE_FORMATS),
    number_format=st.sampled_from(["{:.2f}", "{:,.2f}", "${:,.2f}", "{:.11e}", "{:+.2f} EUR"]),
    delimiter=st.sampled_from(",;\t|"),
    habits=st.sets(st.sampled_from(["comma", "newest", "title", "gap", "crlf", "utf-16", "swap"])),
)
def test_each_respelling_gives_the_same(start, rows, date_format, number_format, delimiter, habits):
    days = np.cumsum([0, *(step for step, _ in rows)])
    values = [0.25, *(cents / 100 for _, cents in rows)]
    first = datetime(start.year, start.month, 20, 15)
    marks = str.maketrans(",.", ".,") if "comma" in habits else {}
    lines = [
        [f"{first + timedelta(int(day)):{date_format}}", number_format.format(v).translate(marks)]
        for day, v in zip(days, values, strict=True)
    ]
    lines.insert(1, [lines[0][0], "N/A"] if "gap" in habits else [])
    lines = [["Date", "Adj Close"], *(lines[::-1] if "newest" in habits else lines)]
    text = "Prices of 2021, daily\n\n" * ("title" in habits) + "".join(
        delimiter.join(
            f'"{c}"' if delimiter in c else c for c in line[:: 1 - 2 * ("swap" in habits)]
        )
        + ("\r\n" if "crlf" in habits else "\n")
        for line in lines
    )
    data = read_data(
        write(text.encode("utf-16" if "utf-16" in habits else "utf-8"), "d.csv"),
        ["y"],
        data_options(),
    )
    assert data.times * 365.25 == pytest.approx(days)
    assert data.values["y"] == pytest.approx(values, rel=1e-11)


CELLS = [
    *("t", "y", "Date", "path", "Time", "", "0", "1", "2.5", "-3", "1,5", '"1,234"', "$4", "(5)"),
    *(".", "NA", "#", '"', "5%", "1e999", "2021-01-02", "2021-13-01", "1/2/03", "20210103", "9:30"),
    *("0000-00-00", "9999999999999999999", "Mar 2021", "2020Q9", "é", "1 000", "+", "1.2.3", "1'"),
]


@settings(seeded, max_examples=400)
@given(
    header=st.sampled_from(["t,y", "Date,y", "path,t,y", "Date,Time,y", "y", ""]),
    rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=3), max_size=5),
    delimiter=st.sampled_from(",; "),
    options=st.sampled_from([{}, {"dt": 1}, {"span": ("1", "2021")}, {"dates": "dmy"}]),
)
def test_any_table_gives_ordered_numbers_or_a_clear_error(header, rows, delimiter, options):
    text = "\n".join([header.replace(",", delimiter), *map(delimiter.join, rows)])
    try:
        with warnings.catch_warnings(action="ignore", category=StochexpWarning):
            data = read(text, **options)
    except StochexpError as error:
        assert str(error).startswith(("data.csv", "--"))
        return
    assert np.isfinite(data.values["y"]).all()
    assert all((np.diff(data.times[span]) > 0).all() for span in data.spans())
