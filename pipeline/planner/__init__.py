"""Decides how rules are run. It looks at no graph.

plan              splits a rule into stars and a bucket key
indexes           finds the predicate that an index can serve
comparisons       finds those that a sorted bucket can answer
canonical_stars   those stars in a form that is the same wherever the same thing is matched
predicate_order   the measured order in which predicates are tried
bundles           which stars share a table
"""
