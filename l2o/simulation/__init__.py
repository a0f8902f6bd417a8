"""Rolling a window through an instance of any length."""

from l2o.simulation.run import simulate
from l2o.simulation.window import Simulation, Window

__all__ = ["Simulation", "Window", "simulate"]
