"""Compiled loops over plain arrays. Rules arrive here as data, so nothing compiles per rule.

    values, text, sets, machine        leaves: arithmetic, string measures, vertex sets, intrinsics
    scanner, json_values, timestamps   turn plain JSON into writes
    interning, names                   number texts, and read ids back
    graph, writes, snapshot            the graph's pools, writes into them, and back out
    timeline                           what each attribute holds in each layer of the chase
    predicates                         interprets a rule's compiled predicates
    calls, vectors                     ... and looks up what models and similarities have given
    links                              ... and which vertices are linked
    pages, tables, stars               stage 1: keeps a bundle's matches in paged buckets
    batches                            unfolds those for stage 2
    partners, tally, votes             stage 2: counts partners across stars, and their votes
    peers, sorted_values, sketches     ... in n log n between peers, and past most unlike pairs
    predicates.cu, cross_star.cu       ... and on a GPU
    reports, chase, merges             turn tallies into violations, fixes and entities
    ballots                            a tally partner by partner, to explain it

Kernels never allocate. Number 0 means "none" in every pool, so zeroed memory is an empty pool.
A kernel that runs out of room says how far it got; its caller grows the arrays and calls again.
"""
