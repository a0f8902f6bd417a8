"""The files of a simulation that has ended."""

from l2o.evaluation.tables import write_csv
from l2o.formats import write_solution
from l2o.pypsa.files import write_network
from l2o.simulation.roll import Roll
from l2o.simulation.tables import window_table
from l2o.simulation.window import Simulation

SOLUTION, NETWORK, PARTIAL, REPORT = "solution.json", "solved.nc", "partial.json", "report.html"


def write_outputs(roll: Roll, outcome: Simulation) -> None:
    subject, folder = roll.subject, roll.output
    stopped = [roll.failure[0]] if roll.failure and roll.ended else []
    write_csv(folder / "windows.csv", window_table(subject, [*outcome.windows, *stopped]))
    if outcome.schedule is not None:
        from l2o.simulation.report import write_simulation_report  # Matplotlib is slow to load

        write_solution(folder / SOLUTION, subject.instance, outcome)
        if subject.mapping is not None:
            write_network(folder / NETWORK, subject.network)
        (folder / PARTIAL).unlink(missing_ok=True)
        write_simulation_report(folder / REPORT, roll.name, subject, outcome, roll.settings)
    elif stopped and outcome.windows:
        write_solution(folder / PARTIAL, roll.covered(), roll.kept())
