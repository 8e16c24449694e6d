"""Paths in patterns, and edges as predicates.

Each becomes a *relation*: the pairs of vertices that a route joins, and from which layer of the
chase on. Its pairs are hidden edges, which a pattern follows and a predicate looks up. So the rules
that use them are ordinary rules.

paths       the operator, which names the relations that rules need
relations   keeps one relation up to date
"""
