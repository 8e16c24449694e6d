"""The limbs of a star: chains of hops from the vertices of one label.

paths          chains of edges, and where they lead
regular_paths  makes one path of the chains that are ways to the same thing
growth         grows the limbs, level by level
terms          what two vertices can have in common, and its pattern
"""
