"""Measure the solver, and print the tables of docs/performance.md. Keep the machine idle.

python benchmarks/run.py --shared DIR [--write] [TABLE...]
"""

from against_highs import paper, pglib
from behaviour import deadlines, horizon, memory, methods, profile, scale, threads
from grids import grid_deadlines, grid_threads, grids, large_grids, tejada
from harness import command_line, run_tables
from pypsa_networks import pypsa
from rolling import fortnight, killed, year
from small_fleets import months, small_fleets

if __name__ == "__main__":
    tables = [
        paper,
        pglib,
        small_fleets,
        months,
        methods,
        profile,
        scale,
        threads,
        deadlines,
        memory,
    ]
    tables += [year, fortnight, killed]
    tables += [horizon, grids, large_grids, tejada, grid_deadlines, grid_threads]
    run_tables([*tables, pypsa], command_line(__doc__).parse_args(), lambda bench: bench)
