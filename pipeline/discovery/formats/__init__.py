"""Finds each attribute's usual form, and rules that bring the other cells into it.

tidying        all of it, and the graph as those rules leave it
vocabulary     an attribute's different values, and a rule that rewrites some of them
shapes         the usual form of codes, as a pattern
placeholders   values that stand for no value
quantities     units and signs that are stuck to numbers
units          the spellings of a unit
rewrites       padding, doubled quotes, stray marks, case and separators
spellings      lists the spellings of each category
variants       those that differ in case or punctuation, or mean the same
misspellings   those that are slips of the hand
"""
