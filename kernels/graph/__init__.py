"""The graph in memory.

pools      vertices, attribute cells and edges
writes     applies writes to them
snapshot   lists them as writes again
readings   picks the readings of numbers out of them, for the history
timeline   what each attribute holds in each layer of the chase
links      what is known of pairs of vertices, such as a path between them
floods     a search over lists of pairs, for sharing out a graph
"""
