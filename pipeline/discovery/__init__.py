"""Finds rules in a graph. docs/discovery.md gives the method.

mining         the whole search, within its time
search         its thresholds, its clock, and a candidate rule
populations    the vertices of one label, as columns
sampling       a part of a large graph that keeps its groups
counting       has the engine count candidates
evidence       whether counts speak for a rule, beyond chance
dependencies   copies, equalities and tolerances, level by level
values         ranges, constants and spellings
duplicates     proposes merge rules, with or without known matches
merging        tries those on the whole graph
cover          leaves out what other rules imply
links/         finds rules that deduce missing edges, and trains the link model
events/        finds rules that predict events
"""
