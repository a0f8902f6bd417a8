"""Local search over commitments, at fixed prices.

A commitment costs about its Lagrangian value plus a cost for each hour that depends only on the
fleet's totals. So a change to one unit can be priced once, and any set of changes judged by adding
up their effects on the totals, with no dispatch. In reading order:

    search           one attempt, from start to finish
    moves            each hour's cheapest changes to one unit, and their effects on the totals
    margins          those totals, as eight margins in MW
    hourly_costs     what each margin costs
    neighbours       which moves act on an hour, and which exclude each other
    anneal           choosing the set of moves
    greedy_dispatch  outputs for the outcome, without an LP
"""
