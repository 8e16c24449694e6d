"""Finds rules in a graph. docs/discovery.md gives the method.

mining         the whole search, within its time
attributes     the part that finds rules on attributes
search         its thresholds, its clock, and a candidate rule
answers        the file that keeps the user's answers
questions      asks the user about a cell
populations    the vertices of one label, as columns
limbs/         the chains of edges that start at those
sampling       a part of a large graph that keeps its groups
counting       has the engine count candidates
evidence       whether counts speak for a rule, beyond chance
slips          whether one value could be a slip for another
context        what the rest of a row says of a suspect cell
formats/       each attribute's usual form
dependencies   equalities and tolerances among peers, level by level
values         ranges, constants and implications
stars/         copies, and rules under a condition on a neighbour
cover          leaves out what other rules imply
trials/        decides which rules may fix
duplicates/    finds merge rules, with or without known matches
links/         finds rules that deduce missing edges, and trains the link model
events/        finds rules that predict events
series/        learns rules for the readings of sensors
"""
