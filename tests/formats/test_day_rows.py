from datetime import date, time

import pytest
from file_samples import workbook

from l2o import InputError, InputWarning
from l2o.formats import read_demand

pytestmark = pytest.mark.filterwarnings("error::l2o.InputWarning")

FIRST = date(2025, 1, 13)
HOURLY = [1000.0 + hour for hour in range(48)]
HOURS = [f"HE{hour}" for hour in range(1, 25)]
TITLES = {
    "hour ending": HOURS,
    "spare hour": [*HOURS, "HE25"],
    "words": [f"Hour {hour:02} (MW)" for hour in range(24)],
    "numbers": list(range(1, 25)),
    "quarters": list(range(1, 97)),
    "starts": [f"{hour:02}:00" for hour in range(24)],
    "ends": [f"{hour:02}:00" for hour in range(1, 25)],
    "half-hours to midnight": [f"{i // 2 % 24:02}:{i % 2 * 30:02}" for i in range(1, 49)],
}


def days(titles):
    per_hour = len(titles) // 24
    rows = [["Date", *titles]]
    for day in range(2):
        values = [value for value in HOURLY[24 * day :][:24] for _ in range(per_hour)]
        rows.append([f"2025-01-{13 + day}", *values, *[""] * (len(titles) % 24)])
    return rows


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("above", ["", "System load\n\n"])
@pytest.mark.parametrize("titles", TITLES.values(), ids=TITLES)
def test_a_row_for_each_day(put, titles, above):
    series = read_demand(put("d.csv", above + text(days(titles))))
    assert series.window(FIRST, 48).tolist() == HOURLY


@pytest.mark.parametrize("titles", [HOURS, TITLES["numbers"], [time(h) for h in range(24)]])
def test_in_a_workbook(put, titles):
    rows = days(titles)
    for row in rows[1:]:
        row[0] = date.fromisoformat(row[0])
    assert read_demand(put("d.xlsx", workbook(Load=rows))).window(FIRST, 48).tolist() == HOURLY


def test_a_daily_total_is_not_an_hour(put):
    rows = [[*row, last] for row, last in zip(days(HOURS), ["Total", 9e4, 9e4], strict=True)]
    with pytest.warns(InputWarning, match="ignoring column 'Total'"):
        assert read_demand(put("d.csv", text(rows))).window(FIRST, 48).tolist() == HOURLY


@pytest.mark.parametrize("hour", [1, 7, 24])
def test_an_empty_cell_is_a_gap(put, hour):
    rows = days(HOURS)
    rows[1][hour] = ""
    with pytest.raises(InputError):
        read_demand(put("d.csv", text(rows))).window(FIRST, 47)


@pytest.mark.parametrize("stamp", ["2025-01-13 {:02}:00", "2025-01-13"])
def test_hourly_rows_of_numbered_zones_are_not_days(put, stamp):
    rows = [["time", *range(1, 25)]] + [[stamp.format(h), *HOURLY[:24]] for h in range(24)]
    with pytest.raises(InputError, match="which column"):
        read_demand(put("d.csv", text(rows)))


@pytest.mark.parametrize("padding", ["", "0", "0.00", "-"])
def test_the_spare_hour_counts_only_on_the_longest_day(put, padding):
    rows = [
        ["Date", *HOURS, "HE25"],
        ["2025-11-01", *HOURLY[:24], padding],
        ["2025-11-02", *HOURLY[24:], 7],
    ]
    assert read_demand(put("d.csv", text(rows))).demand.tolist() == [*HOURLY, 7]
