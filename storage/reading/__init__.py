"""Users' files as updates. docs/files.md says how each kind is read.

inputs        the files of one command, and which reader takes each
options       what the user has said about them
json_lines    updates as they are
grids         CSV and workbooks, as rows of cells
tables        headers, and rows as vertices or edges
cells, dates  a column's type and values
rdf, brick    Turtle and N-Triples, and the other names of Brick's classes
"""
