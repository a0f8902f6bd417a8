"""Add a cap on emissions to the Pyomo model, and solve it quickly with the threshold fixer.

python examples/emissions_cap.py [SOLVER]
"""

import sys

import numpy as np
import pyomo.environ as pyo

import l2o
from l2o.algebraic import build_model, commitment_variables, read_schedule, solve_by_thresholds
from l2o.data.synthetic import synthetic_instance

TONNES_PER_MWH = {"coal": 0.9, "ccgt": 0.37, "steam": 0.55, "peaker": 0.6}

instance = synthetic_instance(units=8, hours=8)
rates = np.array([TONNES_PER_MWH[name.split("-")[0]] for name in instance.fleet.names])

# With a trained model, use l2o.load_model(folder).predict(instance).probability. Here the
# uncapped schedule is the prediction, held more firmly for units that never switch.
uncapped = l2o.solve(instance).schedule
steady = np.ptp(uncapped.commitment, axis=1, keepdims=True) == 0
probability = 0.5 + (uncapped.commitment - 0.5) * np.where(steady, 0.94, 0.7)
cap = 0.9 * (rates @ uncapped.power).sum()

model = build_model(instance)
model.emissions = pyo.Expression(
    expr=sum(
        rate * model.unit[name].power[hour]
        for name, rate in zip(model.units, rates.tolist(), strict=True)
        for hour in model.hours
    )
)
model.emissions_cap = pyo.Constraint(expr=model.emissions <= cap)

solver = sys.argv[1] if len(sys.argv) > 1 else "highs"
result = solve_by_thresholds(model, commitment_variables(model), probability, solver, time_limit=60)
for attempt in result.attempts:
    print(f"threshold {attempt.threshold}: {attempt.fixed} fixed, cost {attempt.objective}")

schedule = read_schedule(model)
print(f"status: {result.status}")
print(f"feasible: {l2o.check(instance, schedule).feasible}")
print(f"cost: {result.objective:.0f} (uncapped {l2o.check(instance, uncapped).cost:.0f})")
print(f"emissions: {(rates @ schedule.power).sum():.1f} t (cap {cap:.1f} t)")
