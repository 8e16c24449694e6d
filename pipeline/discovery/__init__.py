"""Finds rules in a graph. docs/discovery.md gives the method.

mining         the whole search, within its time
search         its thresholds, its clock, and a candidate rule
answers        questions to the user, and the file that keeps the answers
populations    the vertices of one label, as columns
sampling       a part of a large graph that keeps its groups
counting       has the engine count candidates
evidence       whether counts speak for a rule, beyond chance
dependencies   copies, equalities and tolerances, level by level
values         ranges, constants and spellings
merging        merge rules, for each label and each two
duplicates/    finds one, with or without known matches
cover          leaves out what other rules imply
events/        finds rules that predict events
"""
