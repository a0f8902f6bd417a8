import csv

import pytest
from file_samples import FLEET, workbook

from l2o import InputError, InputWarning, Unit
from l2o.formats import read_fleet

pytestmark = pytest.mark.filterwarnings("error::l2o.InputWarning")

HEADER, _, BODY = FLEET.partition("\n")
SHORT = "name,power_output_maximum,marginal_cost"
EXPECTED = [
    Unit(
        "Süd",
        10,
        1250.5,
        *[1250.5] * 4,
        1,
        1,
        ((10, 302.5), (1250.5, 25422.625)),
        ((1, 1500),),
        True,
    ),
    Unit("B", 0, 80, *[80] * 4, 1, 1, ((0, 0), (80, 2800)), ((1, 0),)),
]
GERMAN = FLEET.replace(",", ";").replace(".", ",")
ROWS = [
    [float(cell) if cell[0].isdigit() else cell for cell in row]
    for row in csv.reader(FLEET.splitlines())
]
SPELLINGS = {
    "plain": FLEET,
    "mark": FLEET.encode("utf-8-sig"),
    "utf-16 with tabs": FLEET.replace(",", "\t").encode("utf-16"),
    "semicolons": GERMAN,
    "grouped": GERMAN.replace("1250", "1.250").replace("1500", "1.500"),
    "quoted thousands": FLEET.replace("1250.5", '"1,250.5" ').replace("1500", '"$1,500"'),
    "declared separator": "sep=;\n" + GERMAN,
    "capitals": HEADER.upper().replace("_", " ") + "\n" + BODY,
    "title": "Our fleet, January\nname;x\n\n" + FLEET,
    "empty rows": FLEET.replace("\n", "\r\n,,,,,,\r\n\r\n"),
    "units": HEADER.replace("imum", "imum (MW)") + "\n,MW,MW,$/MWh,$/h,$,\n" + BODY,
    "words": FLEET.replace(",1\n", ",TRUE\n").replace(",0\n", ",\n"),
    "workbook": workbook(notes=[["About"]], units=[["Fleet"], [], *ROWS], load=[["demand"], [5]]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_fleet(put, spelling):
    assert read_fleet(put("fleet.csv", SPELLINGS[spelling])).units() == EXPECTED


NAMES = {
    "cp1252": ["Süd", "John’s", "JÄÄ", "Šibenik", "Créé", "Unit – 2"],
    "cp1251": ["Северная станция", "ГРЭС", "Урал"],
    "cp932": ["東京", "川崎1号", "袖ケ浦", "ガス", "北", "姫路第二", "能代", "石炭A", "ポート"],
    "gb18030": ["北京", "华能1号", "三峡", "火电", "风", "深圳", "大唐电厂A", "沈阳", "一号机组"],
    "cp949": ["당진화력발전소 보령복합"],
}


@pytest.mark.parametrize(("name", "page"), [(n, page) for page in NAMES for n in NAMES[page]])
def test_a_code_page_is_guessed_aloud_or_given(put, name, page):
    path = put("fleet.csv", FLEET.replace("Süd", name).encode(page))
    with pytest.warns(InputWarning, match=f"read as {page}.*--encoding"):
        assert read_fleet(path).names[0] == name
    assert read_fleet(path, encoding=page).names[0] == name


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("name,marginal_cost\nA,1\n", "missing column power_output_maximum"),
        (f"{SHORT}\nA,1,2\n\nA,3,4\n", "duplicate name: lines 2 and 4"),
        (f"{SHORT}\nA,1,2\nB,lots,2\n", "line 3, unit 'B': power_output_maximum: 'lots'"),
        (f"{SHORT}\nA,1,\n", "unit 'A': marginal_cost is empty"),
        (f"{SHORT},startup_cost\nA,1,2,NaN\n", "startup_cost: 'NaN'"),
        (f"{SHORT},power_output_minimum\nA,1,2,3\n", "unit 'A': power_output_minimum 3 is above"),
        (f"{SHORT}\nA,1,2,5\n", "line 2: 4 values under a header of 3"),
        (f'{SHORT}\n"A,1,2\nB,1,2\n', "line 2: .*quotes"),
        (f"{SHORT},Name\nA,1,2,B\n", "two columns are called name"),
        (f"{SHORT},ramp_up_limit (MW/min)\nA,1,2,3\n", "convert it to MW"),
        (f"{SHORT}\nA,1.200,2\n".replace(",", ";"), "'1.200'.*--decimal"),
        (f"{SHORT}\nA,1.5,2\n".replace(",", ";") + "B;1,5;2\n", "line 3.*decimal point"),
        (FLEET.replace("B", "äöü").encode() + b"\xe9,0,1,1,0,0,0\n", "line 4: a byte"),
        (workbook(a=ROWS, b=ROWS), "sheets 'a', 'b' all fit.*--fleet-sheet"),
        (workbook(a=[ROWS[0], [*ROWS[1][:5], "=2*3", 0]]), "startup_cost: .*no saved value"),
        (workbook(a=ROWS)[:500], "not a readable xlsx"),
    ],
    ids=range(16),
)
def test_bad_tables_name_the_cause(put, content, reason):
    with pytest.raises(InputError, match=rf"fleet\.csv: .*{reason}"):
        read_fleet(put("fleet.csv", content))


def test_options_settle_what_is_ambiguous(put):
    path = put("fleet.csv", f"{SHORT}\nA,1.200,2\n".replace(",", ";"))
    assert read_fleet(path, decimal="comma").max_output[0] == 1200
    assert read_fleet(path, decimal="point").max_output[0] == 1.2
    assert read_fleet(put("f.xlsx", workbook(a=ROWS[:2], b=ROWS)), sheet="B").units() == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{SHORT},startup_cots\nA,1,2,3\n", "'startup_cots'; did you mean 'startup_cost'"),
        (f"{SHORT}\nA,1,2\nTotal,1,2\n", "line 3: ignoring 'Total'"),
        (f"{SHORT},startup_cost\nA,1,2", "line 2 has fewer values"),
    ],
)
def test_nothing_is_dropped_in_silence(put, content, message):
    with pytest.warns(InputWarning, match=message):
        assert read_fleet(put("fleet.csv", content)).names == ("A",)


def test_a_partial_initial_state_is_completed(put):
    text = f"{SHORT},power_output_t0,time_down_t0\n#1,90,2,40,\n007,90,2,,3\nC,90,2,,\n"
    fleet = read_fleet(put("fleet.csv", text))
    assert fleet.names == ("#1", "007", "C")
    assert fleet.initial_on.tolist() == [True, False, False]
    assert fleet.initial_hours.tolist() == [100_000, 3, 100_000]
    assert fleet.has_initial_state.all()


def test_files_are_joined_unless_they_share_a_name(put):
    first, second = put("a.csv", FLEET), put("b.csv", f"{SHORT}\nC,1,2\n")
    assert read_fleet([first, second]).names == ("Süd", "B", "C")
    with pytest.raises(InputError, match=r"a\.csv: duplicate name"):
        read_fleet([first, first])


@pytest.mark.parametrize(
    ("title", "meant"),
    [
        ("min_up_time", "time_up_minimum"),
        ("Min down time", "time_down_minimum"),
        ("min power", "power_output_minimum"),
        ("startup ramp", "ramp_startup_limit"),
    ],
)
def test_reordered_or_shortened_titles_get_the_right_hint(put, title, meant):
    with pytest.warns(InputWarning, match=f"did you mean '{meant}'"):
        read_fleet(put("f.csv", f"{SHORT},{title}\nA,100,20,4\n"))


def test_fractions_of_an_hour_are_rounded_so_that_no_minimum_time_is_broken(put):
    text = f"{SHORT},time_up_minimum,time_down_minimum,time_up_t0\n"
    text += "A,9,2,2.2,4.5,1.5\nB,9,2,3.0000000001,0.25,0.5\n"
    with pytest.warns(InputWarning) as caught:
        fleet = read_fleet(put("fleet.csv", text))
    assert (fleet.min_up.tolist(), fleet.min_down.tolist()) == ([3, 3], [5, 1])
    assert (fleet.initial_on.tolist(), fleet.initial_hours.tolist()) == ([True, True], [1, 0])
    assert len(caught) == 3
    assert "time_down_minimum of 4.5 hours becomes 5" in str(caught[1].message)
