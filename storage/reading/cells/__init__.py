"""What a table's cells mean.

single          one cell at a time
lexicon         many at a time, each with its traits and possible values
traits          what a cell could be, as bits
dates, units    how these are spelled
columns         a column's type, from the traits of its cells
"""
