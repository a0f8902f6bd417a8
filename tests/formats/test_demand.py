from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from file_samples import workbook
from hypothesis import given, settings
from hypothesis import strategies as st

from l2o import InputError, InputWarning
from l2o.formats import read_demand

pytestmark = pytest.mark.filterwarnings("error::l2o.InputWarning")

START = datetime(2023, 1, 17)
HALF_HOURS = [(START + timedelta(minutes=30 * i), 1000.5 + i) for i in range(96)]
HOURLY = [1001.0 + 2 * hour for hour in range(48)]


def table(rows, header="time,demand"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def period(moment):
    return moment.hour * 2 + moment.minute // 30 + 1


def local_hours(zone, day, count):
    first = datetime(*day, tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(first + timedelta(hours=i)).astimezone(ZoneInfo(zone)) for i in range(count)]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%dT%H:%M:%S+05:30", "%Y/%m/%d %H:%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H.%M", "%d-%b-%y %H:%M"),
        *('"%A, %B %d, %Y at %I:%M %p"', "%a %b %d %H:%M:%S %Y", "%Y%m%dT%H%M%S", "%Y%m%d%H%M"),
        *("%d%b%Y %H:%M:%S", "%Y年%m月%d日 %H:%M", "%Y-%m-%d %H:%M:%S -0500"),
    ],
)
def test_date_spellings(put, spelling):
    series = read_demand(put("d.csv", table((t.strftime(spelling), v) for t, v in HALF_HOURS)))
    assert series.window(START.date(), 48).tolist() == HOURLY


LAYOUTS = {
    "neso": table(
        ((f"{t:%d-%b-%Y}".upper(), period(t), v, 7) for t, v in HALF_HOURS),
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,ENGLAND_WALES_DEMAND",
    ),
    "date and time": table(
        ((t.date(), t.time(), v) for t, v in HALF_HOURS), "Day,Start,System load"
    ),
    "year month day": table(
        ((t.year, t.month, t.day, period(t), v) for t, v in HALF_HOURS),
        "Year,Month,Day,Period,Zone",
    ),
    "period beside hour": table(
        ((t.date(), t.hour, period(t), v) for t, v in HALF_HOURS), "date,hour,period,demand"
    ),
    "hour ending": table(
        ((date(2023, 1, 17 + h // 24), h % 24 + 1, v) for h, v in enumerate(HOURLY)), "date,hour,MW"
    ),
    "ends at 24:00": table(
        (f"2023-01-{17 + h // 24} {h % 24 + 1}:00", v) for h, v in enumerate(HOURLY)
    ),
    "unknown titles": "Lastgang 2023\n\n"
    + table(HALF_HOURS, "Zeit,Verbrauch").replace(",", ";").replace(".", ","),
    "no header": table(HALF_HOURS, ""),
    "newest first": table(reversed(HALF_HOURS)),
    "unix": table((int(t.replace(tzinfo=UTC).timestamp()), v) for t, v in HALF_HOURS),
    "workbook": workbook(a=[["name", "cost"], ["x", 1]], b=[["time", "demand"], *HALF_HOURS]),
    "workbook, split": workbook(
        a=[["date", "time", "load"], *((t.date(), t.time(), v) for t, v in HALF_HOURS)]
    ),
    "serial days": table((44943 + i / 48, v) for i, (_, v) in enumerate(HALF_HOURS)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(put, layout):
    series = read_demand(put("d.csv", LAYOUTS[layout]))
    assert series.window(START.date(), 48).tolist() == HOURLY
    assert series.national == (layout == "neso")


@pytest.mark.parametrize(
    "text",
    [
        "1200.5\n1300\n1100.25\n",
        "Demand\n1200,5\n1300\n1100,25\n",
        "1200,5\n1300,0\n1100,25\n",
        "Winter case\nMW\n1,200.5\n1,300\n1,100.25\n",
        "hour,demand\n1,1200.5\n2,1300\n3,1100.25\n",
        "1,1200.5\n2,1300\n3,1100.25\n",
        ",value\n0,1200.5\n1,1300\n2,1100.25\n",
        "time,load\n23:00,1200.5\n00:00,1300\n01:00,1100.25\n",
        "SETTLEMENT_PERIOD,ND\n1,1200\n2,1201\n3,1300\n4,1300\n5,1100\n6,1100.5\n",
    ],
)
def test_series_with_no_dates(put, text):
    series = read_demand(put("d.csv", text))
    assert (series.demand.tolist(), series.dated) == ([1200.5, 1300, 1100.25], False)


@settings(max_examples=30)
@given(minutes=st.integers(1, 60), seed=st.integers(0, 99))
def test_any_step_gives_the_mean_over_each_hour(put, minutes, seed):
    values = np.random.default_rng(seed).integers(0, 999, 180 // minutes + 1)
    rows = ((START + timedelta(minutes=minutes * i), v) for i, v in enumerate(values))
    by_minute = np.repeat(values, minutes)[:180].reshape(3, 60)
    assert read_demand(put("d.csv", table(rows))).window(None, 3) == pytest.approx(
        by_minute.mean(1)
    )


@pytest.mark.parametrize(
    ("zone", "day", "length"),
    [
        ("Europe/London", (2023, 3, 25), 23),
        ("Europe/London", (2023, 10, 28), 25),
        ("Europe/Berlin", (2023, 10, 28), 25),
        ("America/New_York", (2023, 3, 11), 23),
        ("America/New_York", (2023, 11, 4), 25),
    ],
)
@pytest.mark.parametrize("how", ["offsets", "option", "guessed", "periods", "clock hours"])
def test_days_of_23_and_25_hours(put, zone, day, length, how):
    moments = local_hours(zone, day, 48 + length)
    rows = [(t if how == "offsets" else t.replace(tzinfo=None), i) for i, t in enumerate(moments)]
    text = table(rows)
    if how in ("periods", "clock hours"):
        days = [t.date() for t in moments]
        numbers = [days[: i + 1].count(d) for i, d in enumerate(days)]
        numbers = numbers if how == "periods" else [t.hour + 1 for t in moments]
        text = table(zip(days, numbers, range(99), strict=False), "date,hour,demand")
    if how == "guessed":
        with pytest.warns(InputWarning, match=f"--timezone {zone}"):
            series = read_demand(put("d.csv", text))
    else:
        series = read_demand(put("d.csv", text), timezone=zone if how == "option" else None)
    assert series.demand.tolist() == list(range(48 + length))
    assert series.window(moments[-1].date(), 24)[0] == 24 + length
    assert series.window_starts(24) == [moments[0].date(), moments[-1].date()]


def test_neso_periods_on_a_last_day_of_25_hours(put):
    rows = [("29-Oct-23", p, 100 * ((p - 1) // 2)) for p in range(1, 51)]
    series = read_demand(put("d.csv", table(rows, "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND")))
    assert series.demand.tolist() == [100 * hour for hour in range(25)]
    assert series.label(24) == "2023-10-29 23:00"


def test_day_or_month_first(put):
    def days(count):
        moments = [datetime(2023, 2, 1) + timedelta(hours=h) for h in range(24 * count)]
        return put("d.csv", table((f"{t:%d/%m/%Y %H:%M}", 5) for t in moments))

    with pytest.raises(InputError, match=r"line 2.*'01/02/2023 00:00' is ambiguous.*--date-order"):
        read_demand(days(1))
    assert read_demand(days(1), date_order="mdy").label(0) == "2023-01-02 00:00"
    with pytest.warns(InputWarning, match="01 February 2023.*--date-order dmy"):
        assert len(read_demand(days(2))) == 48
    assert read_demand(days(13)).label(0) == "2023-02-01 00:00"


@pytest.mark.parametrize("hole", [[], [(HALF_HOURS[61][0], "")], [(HALF_HOURS[61][0], "n/a")]])
def test_a_gap_spoils_only_the_windows_that_hold_it(put, hole):
    path = put("d.csv", table(HALF_HOURS[:61] + hole + HALF_HOURS[62:]))
    series = read_demand(path)
    with pytest.raises(InputError, match=r"gap.*2023-01-18 06:00.*--gaps interpolate"):
        series.window(None, 48)
    with pytest.warns(InputWarning, match="1 windows are left out"):
        assert series.window_starts(24) == [START.date()]
    assert read_demand(path, gaps="interpolate").demand.tolist() == HOURLY


@pytest.mark.parametrize("text", ["demand\n\n1\n2\n", "demand\n1\n\n2\n"])
def test_an_empty_line_in_a_plain_column_may_be_a_gap(put, text):
    with pytest.warns(InputWarning, match="skipping the empty line"):
        assert read_demand(put("d.csv", text)).demand.tolist() == [1, 2]


def test_a_duplicate(put):
    path = put("d.csv", table([(START, 10), (START + timedelta(hours=1), 5), (START, 30)]))
    with pytest.raises(InputError, match=r"lines 2 and 4 .* 2023-01-17 00:00.*--duplicates"):
        read_demand(path)
    kept = [read_demand(path, duplicates=rule).demand[0] for rule in ("first", "last", "mean")]
    assert kept == [10, 30, 20]


def test_columns_and_their_units(put):
    text = table(((t, v / 2000, 50, 9) for t, v in HALF_HOURS), "time,north (GWh),reserve,south")
    with pytest.raises(InputError, match=r"'north \(GWh\)'.*--column"):
        read_demand(put("d.csv", text))
    with pytest.warns(InputWarning, match="multiplied by 2000"):
        series = read_demand(put("d.csv", text), column="North")
    assert series.demand == pytest.approx(HOURLY)
    assert set(series.reserve) == {50}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (table(HALF_HOURS[::4]), "step is 120 minutes"),
        (table([*HALF_HOURS, ("2023-01-19 00:07", 1)], "time,kwh (kWh)"), "line 98 is off the"),
        (table([*HALF_HOURS, ("2023-02-30 00:00", 1)]), "line 98.*not a date"),
        (table([*HALF_HOURS, ("2199-01-01 00:00", 1)]), "the limit is 1,000,000"),
        (table((t.date(), v) for t, v in HALF_HOURS), "dates but no times"),
        (table((f"week 3 slot {i}", 1) for i in range(4)), "not a date or time"),
        (table(("", v) for _, v in HALF_HOURS), "column 'time' is empty"),
        (table(((period(t), v) for t, v in HALF_HOURS), "period,demand"), "after 48.*--step"),
    ],
    ids=range(8),
)
def test_times_that_cannot_be_placed_are_refused(put, text, reason):
    with pytest.raises(InputError, match=reason):
        read_demand(put("d.csv", text))


def test_windows(put):
    series = read_demand(put("d.csv", table(HALF_HOURS[1:])))
    assert series.window(datetime(2023, 1, 17, 6), 2).tolist() == HOURLY[6:8]
    with pytest.raises(InputError, match=r"no hour that begins at 2023-01-17: .* 2023-01-17 01:00"):
        series.window(START.date(), 24)
    with pytest.raises(InputError, match=r"only 24 hours from 2023-01-18 00:00.*--hours"):
        series.window(date(2023, 1, 18), 48)
