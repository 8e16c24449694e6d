"""Regular paths, edges as predicates, and deduced edges.

Each becomes a *relation*: the pairs of vertices that a route links, and from which layer of the
chase on. A pattern follows a relation as hidden edges of the graph, and a predicate looks a pair
up in a table. So the rules that use them are ordinary rules.

rewriting   a rule as one on relations
adjacency   the edges that routes can take, and walks along them
relations   keeps the relations up to date, and shows them to the kernels
deductions  the deduced edges of one round of the chase
"""
