"""Finds rules in a graph. docs/discovery.md gives the method.

mining         the whole search, within its time
search         its thresholds, its clock, and a candidate rule
answers        questions to the user, and the file that keeps the answers
populations    the vertices of one label, as columns
paths          chains of edges from those, and where they lead
regular_paths  makes one path of the chains that are ways to the same thing
growth         grows a star's limbs, level by level
terms          what two vertices can have in common, and its pattern
sampling       a part of a large graph that keeps its groups
counting       has the engine count candidates
evidence       whether counts speak for a rule, beyond chance
screening      tries a dependency on the columns, before the engine counts it
conditions     the constant or label of a neighbour under which a dependency holds
copies         copies and bounds, and which side of a copy may be fixed
dependencies   equalities and tolerances among peers, level by level
stars          peers and constants under such a condition
needless       leaves few of the rules among peers on similar limbs
values         ranges, constants and spellings
merging        merge rules, for each label and each two
duplicates/    finds one, with or without known matches
cover          leaves out what other rules imply
links/         finds rules that deduce missing edges, and trains the link model
events/        finds rules that predict events
"""
