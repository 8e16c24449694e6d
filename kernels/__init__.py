"""Compiled loops over plain arrays. Rules arrive here as data, so nothing compiles per rule.

A folder imports only those above it.

    jit                            how kernels are compiled and cached
    intrinsics, values, text, sets machine instructions, arithmetic, string measures, vertex sets
    sphere                         distances on the Earth
    graph                          the graph, and what each attribute holds in each layer
    ingest                         turns plain JSON into writes
    expressions                    interprets a rule's predicates
    match                          stage 1: keeps the matches of stars in tables
    join                           stage 2: counts partners across stars, and their votes
    chase                          turns tallies into fixes and entities
    operators                      series, windows, deadlines and path walks
    cuda                           stage 2 on a GPU

Kernels never allocate. Number 0 means "none" in every pool, so zeroed memory is an empty pool.
A kernel that runs out of room says how far it got; its caller grows the arrays and calls again.
"""
