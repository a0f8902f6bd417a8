"""The files of a simulation that has ended."""

from l2o.evaluation.tables import write_csv
from l2o.formats import write_solution
from l2o.simulation.roll import Roll
from l2o.simulation.tables import window_table
from l2o.simulation.window import Simulation

SOLUTION, PARTIAL, REPORT = "solution.json", "partial.json", "report.html"


def write_outputs(roll: Roll, outcome: Simulation) -> None:
    instance, folder = roll.instance, roll.output
    stopped = [roll.failure[0]] if roll.failure and roll.ended else []
    write_csv(folder / "windows.csv", window_table(instance, [*outcome.windows, *stopped]))
    if outcome.schedule is not None:
        from l2o.simulation.report import write_simulation_report  # Matplotlib is slow to load

        write_solution(folder / SOLUTION, instance, outcome)
        (folder / PARTIAL).unlink(missing_ok=True)
        write_simulation_report(folder / REPORT, roll.name, instance, outcome, roll.settings)
    elif stopped and outcome.windows:
        write_solution(folder / PARTIAL, roll.covered(), roll.kept())
