"""Rules with `around`, and `fix cheapest`: StarFDs and StarRepair.

rewriting   such a rule as one that reads its verdict from a hidden attribute
stars       a centre with its leaves, and whether it keeps a rule
verdicts    the stars of the graph, and the hidden attribute
costs       what a change costs, and which are allowed
layering    a repair of one component that is quick, and approximate
search      the cheapest one
components  which of those a component gets, and the budget
cheapest    repairs again, after the chase, where a step can have changed the result
"""
