"""Rules with `around`, and `fix cheapest`: StarFDs and StarRepair.

stars            a centre with its leaves, and whether it keeps a rule
neighbourhoods   those of one rule in the graph
verdicts         the operator for `around`
regions          the stars that are joined by cells that may change
crowds           those that read the same hubs alike, so that one can stand for all
costs            what a change costs, and which are allowed
covers           which stars each update mends, and in which order layering takes the updates
layering         a repair of one component that is quick, and approximate
search           the cheapest one
components       which of those a component gets, and the budget
cheapest         the operator for `fix cheapest`
"""
