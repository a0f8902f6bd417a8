"""The tuning numbers of the local search. Prices are in typical prices."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Which moves are listed.
    dearest_move: float = 0.5  # per MW of its unit
    span: int = 48  # the most hours in a move, and between a link and the hour that it mends
    chains_per_move: int = 100  # an hour gets one move each way for so many chains,
    fewest_moves: int = 6  # within these limits,
    most_moves: int = 40
    cover: float = 3.0  # and more until they cover its shortfall this many times
    # What an hour costs.
    first_penalty: float = 0.1  # per MW of infeasibility
    growth: float = 1.2  # of an infeasible hour's penalty, after each stage
    late_growth: float = 4.0  # and in the last tenth of the stages
    reach_surcharge: float = 0.05  # on reach that the units' best responses lack
    ramp_surcharge: float = 0.03  # on output that needs the hours beside it to move as well
    # The annealing. Temperatures are shares of the mean hour's cost above the bound.
    hot: float = 0.25
    cold: float = 0.04
    most_heat: float = 2e-3  # of the bound: a worse start is annealed no hotter
    stages: int = 100
    mending_stages: int = 8  # more, if the last ends infeasible
    quenching_stages: int = 5  # cold ones, once the cost is low enough
    depth: int = 4  # moves in a chain
    width: int = 30  # of an hour's cheapest moves, how many a link is chosen from
    # The estimate runs high where balancing is dear, so an outcome is dispatched if its gap is
    # below this multiple of the best schedule's.
    promising: float = 1.15


TUNING = Tuning()
