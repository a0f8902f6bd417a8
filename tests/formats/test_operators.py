"""Made-up loads in the layouts of system operators' exports, across both clock changes."""

import io
import random
import warnings
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, to_excel

from l2o import InputError, InputWarning
from l2o.formats import read_demand

pytestmark = pytest.mark.filterwarnings("error::l2o.InputWarning")

NEW_YORK, BERLIN = "America/New_York", "Europe/Berlin"
FIRST_DAYS = {
    NEW_YORK: [(2021, 1, 14), (2021, 3, 13), (2018, 11, 3)],
    BERLIN: [(2021, 1, 14), (2021, 3, 27), (2021, 10, 30)],
    "Europe/London": [(2021, 1, 14), (2021, 3, 27), (2021, 10, 30)],
    "Australia/Brisbane": [(2021, 1, 14), (2021, 4, 3), (2021, 10, 2)],
}
US = "%m/%d/%Y %I:%M:%S %p"


class Step:
    """One row's interval, in each of the ways that operators name it."""

    def __init__(self, utc, length, zone, load):
        self.utc, self.utc_end, self.load = utc, utc + length, load
        self.start, self.end = utc.astimezone(zone), self.utc_end.astimezone(zone)
        self.wall_end = self.start.replace(tzinfo=None) + length
        self.count = (utc - datetime.combine(self.start.date(), time(), zone)) // length + 1
        self.he, self.again = self.start.hour + 1, self.start.fold
        self.changes = self.start.utcoffset() != self.end.utcoffset()


def entsoe(s):
    row = f"{s.start:%d.%m.%Y %H:%M} - {s.wall_end:%d.%m.%Y %H:%M},7,{s.load}"
    if s.changes and s.start.month == 3:
        row += f"\n{s.start:%d.%m.%Y} 02:00 - {s.start:%d.%m.%Y} 03:00,,"
    return row


def entsoe_new(s):
    spelling = "%d/%m/%Y %H:%M:%S" + " (%Z)" * (s.changes or s.again)
    return f"{s.start:{spelling}} - {s.end:{spelling}},BZN|FR,{s.load},7"


# zone, minutes in a step, header, and the text of a step
EXPORTS = {
    "EIA balance": (
        NEW_YORK,
        60,
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,"
        "UTC Time at End of Hour,Demand Forecast (MW),Demand (MW),Demand (MW) (Adjusted)",
        lambda s: f'X,{s.start:%m/%d/%Y},{s.count},{s.end:{US}},{s.utc_end:{US}},7,"{s.load:,}",7',
    ),
    "EIA local time": (
        NEW_YORK,
        60,
        "Local Time at End of Hour,Demand (MW)",
        lambda s: f"{s.end:{US}},{s.load}",
    ),
    "EIA monitor": (
        NEW_YORK,
        60,
        "Region Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)",
        lambda s: f"NY,{s.end:%m/%d/%Y %I %p %Z},{s.load},7".replace("M E", ".m. E"),
    ),
    "EIA API": (
        NEW_YORK,
        60,
        "period,respondent,type,value,value-units",
        lambda s: f"{s.end:%Y-%m-%dT%H%z}"[:-2] + f",NYIS,D,{s.load},megawatthours",
    ),
    "AEMO": (
        "Australia/Brisbane",
        5,
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda s: f"QLD1,{s.end:%Y/%m/%d %H:%M:%S},{s.load},55.2,TRADE",
    ),
    "AEMO retitled": (
        "Australia/Brisbane",
        30,
        "time,load",
        lambda s: f"{s.end:%Y-%m-%d %H:%M},{s.load}",
    ),
    "PJM": (
        NEW_YORK,
        60,
        "datetime_beginning_utc,datetime_beginning_ept,zone,load_area,mw,is_verified",
        lambda s: f"{s.utc:{US}},{s.start:{US}},AE,AECO,{s.load},True",
    ),
    "PJM archive": (NEW_YORK, 60, "Datetime,AEP_MW", lambda s: f"{s.wall_end},{s.load}"),
    "ERCOT native load": (
        NEW_YORK,
        60,
        "Hour Ending,ERCOT",
        lambda s: f"{s.start:%m/%d/%Y} {s.he:02}:00{' DST' * s.again},{s.load}",
    ),
    "ERCOT report": (
        NEW_YORK,
        60,
        "OperDay,HourEnding,TOTAL,DSTFlag",
        lambda s: f"{s.start:%m/%d/%Y},{s.he:02}:00,{s.load},{'NY'[s.again]}",
    ),
    "ERCOT intervals": (
        NEW_YORK,
        15,
        "DeliveryDate,DeliveryHour,DeliveryInterval,Load,DSTFlag",
        lambda s: f"{s.start:%m/%d/%Y},{s.he},{s.start.minute // 15 + 1},{s.load},{'NY'[s.again]}",
    ),
    "NYISO": (
        NEW_YORK,
        5,
        '"Time Stamp","Time Zone","Name","PTID","Load"',
        lambda s: f'"{s.start:%m/%d/%Y %H:%M:%S}","{s.start:%Z}","N.Y.C.",61761,{s.load}',
    ),
    "ISO-NE": (
        NEW_YORK,
        60,
        '"C","Hourly System Load Report"\n"H","Date","Hour Ending","Total Load"\n'
        '"H","Date","HE","MWh"',
        lambda s: (
            f'"D","{s.start:%m/%d/%Y}","{s.he + (s.changes and s.start.month == 3):02}'
            f'{"X" * s.again}",{s.load}' + '\n"T","72 lines"' * (s.count == 24 and s.load > 1060)
        ),
    ),
    "CAISO": (
        NEW_YORK,
        60,
        "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,POS,MW",
        lambda s: (
            f"{s.utc_end.isoformat()},{s.utc.isoformat()},0,{s.start:%F},{s.count},0,3.8,{s.load}"
        ),
    ),
    "SPP": (
        NEW_YORK,
        60,
        "Interval,GMTIntervalEnd,Averaged Actual",
        lambda s: f"{s.end:%m/%d/%Y %H:%M:%S},{s.utc_end:%m/%d/%Y %H:%M:%S},{s.load}",
    ),
    "AESO": (
        NEW_YORK,
        60,
        "Date (HE),Actual Posted AIL",
        lambda s: f"{s.start:%m/%d/%Y} {s.he:02}{'*' * s.again},{s.load}",
    ),
    "IESO, MISO": (
        "Australia/Brisbane",
        60,
        "\\\\Hourly Demand Report,,\n\\\\Created at 2024-01-31 07:30,,\nDate,Hour,Ontario Demand",
        lambda s: f"{s.start:%F},{s.he},{s.load}",
    ),
    "ENTSO-E": (
        BERLIN,
        60,
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|FR",'
        '"Actual Total Load [MW] - BZN|FR"',
        entsoe,
    ),
    "ENTSO-E, newer": (
        BERLIN,
        15,
        "MTU (CET/CEST),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)",
        entsoe_new,
    ),
    "Elexon": (
        "Europe/London",
        30,
        "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,Demand",
        lambda s: f"INDO,{s.utc_end:%FT%TZ},{s.utc:%FT%TZ},{s.start:%F},{s.count},{s.load}",
    ),
    "midnight closes the day": (
        BERLIN,
        15,
        "Datum,Zeit,Real-time load",
        lambda s: f"{s.start:%d.%m.%Y},{s.wall_end:%H:%M},{s.load}",
    ),
}


def export(name, season):
    """Three days of a layout, and the local time at which each hour begins."""
    zone, minutes, header, row = EXPORTS[name]
    clock, length = ZoneInfo(zone), timedelta(minutes=minutes)
    first = datetime(*FIRST_DAYS[zone][season], tzinfo=clock)
    begins, ends = first.astimezone(UTC), (first + timedelta(3)).astimezone(UTC)
    steps = [
        Step(begins + i * length, length, clock, 1000 + i * minutes // 60)
        for i in range((ends - begins) // length)
    ]
    hours = [s.start.replace(tzinfo=None) for s in steps if not s.start.minute]
    return "\n".join([header, *map(row, steps)]), hours


@pytest.mark.parametrize("told", [True, False], ids=["told the zone", "not told"])
@pytest.mark.parametrize("season", range(3), ids=["January", "spring", "autumn"])
@pytest.mark.parametrize("name", EXPORTS)
def test_each_load_lands_in_its_hour(put, name, season, told):
    text, hours = export(name, season)
    zone = EXPORTS[name][0] if told else None
    order = "mdy" if zone == NEW_YORK else None
    with warnings.catch_warnings(action="ignore"):
        series = read_demand(put("d.csv", text), timezone=zone, date_order=order)
    assert series.demand.tolist() == [1000 + hour for hour in range(len(hours))]
    if told or name not in ("PJM", "CAISO", "Elexon"):  # which are then left in UTC
        assert series.clock.tolist() == hours


def test_a_mark_on_the_repeated_hour_outweighs_the_order_of_rows(put):
    header, *rows = export("ERCOT report", 2)[0].split("\n")
    for seed in range(4):
        random.Random(seed).shuffle(rows)
        path = put("d.csv", "\n".join([header, *rows]))
        series = read_demand(path, timezone=NEW_YORK, date_order="mdy")
        assert series.demand.tolist() == list(range(1000, 1073))


def test_a_guess_of_ends_is_aloud_and_can_be_denied(put):
    path = put("d.csv", export("AEMO retitled", 0)[0])
    with pytest.warns(InputWarning, match="one step past midnight; --stamps end"):
        assert "column 'time', marking the end" in read_demand(path).reading
    series = read_demand(path, stamps="start")
    assert (series.label(0), series.demand[0]) == ("2021-01-14 01:00", 1000.5)
    assert "marking the start" in series.reading


def test_picking_the_clock(put):
    path = put("d.csv", export("PJM", 0)[0])
    with pytest.warns(InputWarning, match="'datetime_beginning_utc', not .*--time-column"):
        assert read_demand(path).label(0) == "2021-01-14 05:00"
    assert read_demand(path, time_column="datetime_beginning_ept").label(0) == "2021-01-14 00:00"
    with pytest.raises(InputError, match="no column 'when'"):
        read_demand(path, time_column="when")
    path = put("d.csv", export("CAISO", 0)[0])
    for title in ("OPR_HR", "OPR_DT"):
        series = read_demand(path, time_column=title)
        assert (series.label(0), series.demand[0]) == ("2021-01-14 00:00", 1000)
        assert "column 'OPR_HR' with the dates of 'OPR_DT'" in series.reading


@pytest.mark.parametrize("filler", ["", "0", "n/e"])
def test_a_filler_for_the_skipped_hour_in_a_row_of_days(put, filler):
    rows = [["Date", *range(1, 25)], ["2021-03-14", 1, 2, filler, *range(3, 24)]]
    rows.append(["2021-03-15", *range(24, 48)])
    path = put("d.csv", "\n".join(",".join(map(str, row)) for row in rows))
    assert read_demand(path, timezone=NEW_YORK).demand.tolist() == list(range(1, 48))


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("formatted", [True, False])
def test_both_date_systems_of_a_workbook(put, epoch, formatted):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    book.active.append(["date", "time", "demand"])
    for hour in range(48):
        day = date(2025, 1, 13 + hour // 24)
        book.active.append([day if formatted else to_excel(day, epoch), (hour % 24 + 1) / 24, hour])
        book.active.cell(hour + 2, 2).number_format = "hh:mm"
    book.save(content)
    series = read_demand(put("d.xlsx", content.getvalue()))
    assert series.window(date(2025, 1, 13), 48).tolist() == list(range(48))


@settings(max_examples=25)
@given(extra=st.sets(st.integers(1, 7199), max_size=4), ends=st.booleans())
def test_rows_off_the_step_are_weighted_by_time(put, extra, ends):
    edges = sorted({*range(0, 7201, 300), *extra})
    values = np.random.default_rng(0).integers(1, 999, len(edges) - 1)
    stamps = [datetime(2024, 1, 15) + timedelta(seconds=s) for s in edges[ends:]]
    rows = [f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=False)]
    path = put("d.csv", "\n".join(["Interval end,Load" if ends else "Time,Load", *rows]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        series = read_demand(path)
    assert series.demand == pytest.approx(np.repeat(values, np.diff(edges)).reshape(2, -1).mean(1))
    assert len(caught) == (len(edges) > 25)


def test_a_logger_that_strays_by_seconds(put):
    jitter = np.random.default_rng(0).integers(-3, 4, 24).tolist()
    stamps = [datetime(2024, 1, 15) + timedelta(seconds=300 * i + s) for i, s in enumerate(jitter)]
    text = "time,load\n" + "".join(f"{t},{100 + i // 12 * 100}\n" for i, t in enumerate(stamps))
    with pytest.warns(InputWarning, match="step of 5 minutes"):
        series = read_demand(put("d.csv", text))
    assert series.window(date(2024, 1, 15), 2) == pytest.approx([100, 200], abs=0.1)


def zoned(zones, by_zone=False):
    """An autumn night, on which every zone repeats an hour."""
    hours = list(enumerate(["00:00", "01:00", "01:00", "02:00"]))
    rows = [(i, clock, n, name) for i, clock in hours for n, name in enumerate(zones)]
    rows.sort(key=lambda row: row[2] * by_zone)
    lines = [f"2021-11-07 {c},{61700 + n},{z[0]},{z},{zones[z] + i}" for i, c, n, z in rows]
    return "\n".join(["Time,PTID,Region,Name,Load", *lines])


@pytest.mark.parametrize("by_zone", [False, True])
def test_zones_in_rows(put, by_zone):
    path = put("d.csv", zoned({"N1": 100, "N2": 300, "S1": 900}, by_zone))

    def read(zone):
        return read_demand(path, zone=zone, timezone=NEW_YORK).demand.tolist()

    with pytest.raises(InputError, match=r"column 'Name' \('N1', 'N2', 'S1'\).*--zone sum"):
        read(None)
    assert read("sum") == [1300, 1303, 1306, 1309]
    assert read("n2") == read("61701") == [300, 301, 302, 303]
    assert read(["N1", "N2"]) == read(["N", "sum"]) == [400, 402, 404, 406]
    with pytest.raises(InputError, match="no row is for --zone 'W': it has 'N1'"):
        read("W")


def test_a_sum_of_zones_hides_neither_a_gap_nor_a_total(put):
    path = put("d.csv", zoned({"N": 100, "S": 300}).rpartition("\n")[0])
    with pytest.raises(InputError, match=r"a gap.*02:00"):
        read_demand(path, zone="sum", timezone=NEW_YORK).window(None, 4)
    path = put("d.csv", zoned({"N": 1000, "S": 3000, "W": 4000}))
    with pytest.warns(InputWarning, match="'W' looks like a total"):
        read_demand(path, zone="sum", timezone=NEW_YORK)


def test_zones_with_a_row_for_each_day(put):
    rows = [["Date", "Zone", *(f"HE{hour}" for hour in range(1, 25))]]
    rows += [["2024-01-15", zone, *range(24)] for zone in "NS"]
    path = put("d.csv", "\n".join(",".join(map(str, row)) for row in rows))
    assert read_demand(path, zone="sum").demand.tolist() == list(range(0, 48, 2))


def test_zones_that_never_meet_have_no_sum(put):
    text = "hour,zone,load\n" + "".join(f"{h},{z},5\n" for z in "NS" for h in range(1, 25))
    with pytest.raises(InputError, match="'zone' never share a time"):
        read_demand(put("d.csv", text), zone="sum")


def night(header, *times):
    return "\n".join([header, *(f"2021-11-07{t},{i}" for i, t in enumerate(times, 1))])


HOURS = (" 00:00", " 01:00")
ODDITIES = {
    "ends in a note": (night("Load by hour ending\nTime,Load", *HOURS), "06 23:00", [1, 2]),
    "ends in the load's title": (night("Time,Load (hour-ending)", *HOURS), "06 23:00", [1, 2]),
    "hours of four digits": (night("Date,Hour Ending,Load", ",0100", ",0200"), "07 00:00", [1, 2]),
    "hour 25": (night("Date,HE,Load", ",1", ",2", ",25", ",3"), "07 00:00", [1, 2, 3, 4]),
    "UTC over the date": (night("Date (UTC),Hour,Load", ",0", ",1"), "06 20:00", [1, 2]),
    "an offset in the title": (night("Time (UTC+01:00),Load", *HOURS), "06 19:00", [1, 2]),
    "a unit within the title": (night("Time,Load [GW] - FR", *HOURS), "07 00:00", [1e3, 2e3]),
    "a step that is refined": (
        night(
            "Time,Load", *(f" 0{h}:00" for h in range(3, 7)), " 06:15", " 06:30", " 06:45", " 07:00"
        ),
        "07 03:00",
        [1, 2, 3, 5.5],
    ),
    "AEMO's dispatch report": (
        "C,NEMP.WORLD,DISPATCH,AEMO,PUBLIC,2021/11/07,04:00:00\n"
        "I,DISPATCH,REGIONSUM,4,SETTLEMENTDATE,RUNNO,REGIONID,TOTALDEMAND,DEMANDFORECAST\n"
        + "".join(
            f"D,DISPATCH,REGIONSUM,4,2021/11/07 {clock},1,{region},100,3\n"
            for clock in ("04:30", "05:00")
            for region in ("NSW1", "VIC1")
        )
        + 'C,"END OF REPORT",7',
        "07 04:00",
        [200],
    ),
}


@pytest.mark.parametrize(("text", "first", "demand"), ODDITIES.values(), ids=ODDITIES)
def test_oddities(put, text, first, demand):
    with warnings.catch_warnings(action="ignore"):
        series = read_demand(put("d.csv", text), timezone=NEW_YORK, zone="sum")
    assert (series.label(0), series.demand.tolist()) == (f"2021-11-{first}", demand)
