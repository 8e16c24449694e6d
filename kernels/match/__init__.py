"""Stage 1: keeps the matches of a bundle's stars in paged buckets.

pages, tables   the memory, and the rows in it
stars           finds the centres that changes affect, and matches them again
cells           an index: the further buckets that a row goes into
batches         unfolds rows for stage 2
paths           does that where a path joins the stars
"""
