"""Stage 1: keeps the matches of a bundle's stars in paged buckets.

pages, tables   the memory, and the rows in it
stars           finds the centres that changes affect, and matches them again
batches         unfolds rows for stage 2
"""
