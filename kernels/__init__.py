"""Compiled loops over plain arrays. Rules arrive here as data, so nothing compiles per rule.

    values, text, sets    leaves: arithmetic, string measures, vertex sets
    graph, snapshot       applies writes to the graph's pools, and reads them back out
    timeline              what each attribute holds in each layer of the chase
    predicates            interprets a rule's compiled predicates
    tables, stars         stage 1: keeps mono-star matches in buckets
    tally, votes          stage 2: counts partners across stars, and their votes
    peers, sketches       ... in n log n between peers, and past most pairs of a similarity
    chase, merges         turns a round's tallies into fixes and entities

Kernels never allocate. Number 0 means "none" in every pool, so zeroed memory is an empty pool.
A kernel that runs out of room says how far it got; its caller grows the arrays and calls again.
"""
