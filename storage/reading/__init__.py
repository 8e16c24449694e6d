"""Users' files as updates. docs/files.md says how each kind is read.

readings          the sources of a history, for `clean` and `discover --series`
inputs            the files of any other command, and which reader takes each
options, kinds    what the user has said about them, and what each is
json_lines        updates as they are
rdf, brick        Turtle and N-Triples, and the other names of Brick's classes
sources           takes a file through the three folders below, in their order
grids/            each format of table as rows of cells
cells/            what a cell could mean, and the type of a column
tables/           what the columns are for, and the rows as writes
parts, ordering   writes with the places of their cells, and those in order of time
arrow, spool, encodings   tools for all of these

A table is parsed once. Its blocks go to a temporary file, with each distinct cell analysed and a
tally for each column. The tallies settle the types, and the blocks then become writes.
"""
