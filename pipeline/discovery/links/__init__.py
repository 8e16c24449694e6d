"""Finds rules that deduce missing edges, and trains a model of them. docs/links.md has the method.

network     the graph as steps that can be walked from many vertices at once
tags        the parts of ids that things which belong together share
routes      proposes the paths that join the ends of some edges
bodies      what a rule matches, and the pairs of vertices that it joins
screening   tries labels and further conditions on a path
judging     whether the edges that a rule would add are missing, or rightly absent
mining      the whole search: a cover for each label, and a trial of the chase
writing     joins rules with regular paths, and spells them
embedding   trains ComplEx vectors
training    tests those on edges that were held out, and makes probabilities of their scores
"""
