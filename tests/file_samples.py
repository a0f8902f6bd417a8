"""Small files of each format, written by hand."""

import io

import openpyxl

FLEET = """\
name,power_output_minimum,power_output_maximum,marginal_cost,no_load_cost,startup_cost,must_run
Süd,10,1250.5,20.25,100,1500,1
B,0,80,35,0,0,0
"""

MOD = """\
ProblemNum 0
HorizonLen 3
NumThermal 2
NumHydro 0
NumCascade 0
LoadCurve
Loads\t1\t3
70\t90\t80
SpinningReserve\t3
0\t5\t0
ThermalSection
0\t0.01\t10\t100\t20\t100\t4\t3\t2\t0\t0\t1\t5\t50\t55\t60
RampConstraints\t 30 \t 15
1\t0\t30\t10\t10\t40\t-2\t1\t3\t0\t0\t1\t5\t7\t8\t0
RampConstraints\t 25 \t 25
HydroSection
HydroCascadeSection
2 1
"""


def unit_record(**changes):
    return {
        "must_run": 0,
        "power_output_minimum": 10.0,
        "power_output_maximum": 100.0,
        "ramp_up_limit": 60.0,
        "ramp_down_limit": 60.0,
        "ramp_startup_limit": 50.0,
        "ramp_shutdown_limit": 50.0,
        "time_up_minimum": 2,
        "time_down_minimum": 2,
        "unit_on_t0": 1,
        "power_output_t0": 40.0,
        "time_up_t0": 5,
        "time_down_t0": 0,
        "startup": [{"lag": 2, "cost": 100.0}, {"lag": 6, "cost": 300.0}],
        "piecewise_production": [
            {"mw": 10.0, "cost": 200.0},
            {"mw": 50.0, "cost": 600.0},
            {"mw": 100.0, "cost": 1600.0},
        ],
    } | changes


def instance_record():
    off = {"unit_on_t0": 0, "power_output_t0": 0.0, "time_up_t0": 0, "time_down_t0": 3}
    return {
        "formulation": "pglib",
        "time_periods": 3,
        "demand": [50.0, 120.0, 110.0],
        "reserves": [5.0, 5.0, 5.0],
        "thermal_generators": {
            "a": unit_record(),
            "b": unit_record(**off, fixed_commitment=[0, None, 1]),
        },
        "renewable_generators": {
            "wind": {"power_output_minimum": [0.0] * 3, "power_output_maximum": [10.0] * 3}
        },
    }


def solution_record():
    """A schedule for `instance_record`, in the layout that has no version."""
    return {
        "status": "feasible",
        "objective": 3300.0,
        "lower_bound": 2000.0,
        "gap": 1300 / 3300,
        "seconds": 0.1,
        "thermal_generators": {
            "b": {"commitment": [0, 1, 1], "power": [0.0, 50.0, 50.0]},
            "a": {"commitment": [1, 1, 1], "power": [40.0, 65.0, 50.0]},
        },
        "renewable_generators": {"wind": {"power": [10.0, 5.0, 10.0]}},
    }


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
