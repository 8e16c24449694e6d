"""Paths in patterns, and edges as predicates.

Each becomes a *relation*: the pairs of vertices that a route joins, and from which layer of the
chase on. Its pairs are hidden edges, which a pattern follows and a predicate looks up. So the rules
that use them are ordinary rules. Where a rule only asks for any far end, or for a loop, a vertex
has at most one hidden edge, which leads back to itself.

paths       the operator, which names the relations that rules need
automaton   a route as states and moves
relations   keeps one relation up to date
joins       does so for a long path between two stars, or walks it when asked
"""
