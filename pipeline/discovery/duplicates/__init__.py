"""Finds a merge rule within one label, or between two. docs/duplicates.md gives the method.

merging     seeks one for each label, and for each two
records     their columns, and which of two labels' columns go together
measures    the similarities and keys by which a rule can compare them
slips       codes that are one character apart
neighbours  each record's most alike others
probe       those pairs, with their scores
groups      entities and choices, from arrays of pairs
drafts      a rule that is being weighed, and the entities that it gives
clusters    with no labels: entities of any size
pairing     with no labels: one to one
likeness    tells duplicates from things that only have much in common
labels      known matches and answers
rivals      the rules that labels can choose among
matches     chooses by known matches
questions   chooses by the user's answers, and picks what to ask
blocking    keys that spare a rule from comparing all pairs
figures     of the chosen rule, and whether it may merge
"""
