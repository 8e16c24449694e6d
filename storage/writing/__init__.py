"""A graph as files. docs/files.md says what each holds.

versions   the reported graph, the clean one, and one record an entity
formats    any of those as JSON lines, CSV, a workbook, Parquet or GraphML
sheets     rows of cells as CSV or a workbook, in which no text is taken for a formula
mended     a table that was read, with its fixes
cleaned    a history that was read, with each reading's clean value and mark
rewrites   what those two share: a table with changed cells and added columns
outputs    sends such tables to a file or folder, through as_csv, as_columns or sheets
"""
