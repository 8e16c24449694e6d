"""Explanations for people.

vertex   why a vertex has its violations and fixes
votes    one subject under one rule, partner by partner
edges    why an edge was deduced
plan     how a rule is run
"""
