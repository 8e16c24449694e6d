"""`check` and `clean` in shares, each of which holds only what its subjects can reach.

needs      what rules read, and which of them must run together
outline    keeps the writes on disk, and in memory only what joins their vertices
reach      what some subjects can reach
shares     chooses groups of rules, and the shares of each
pages      picks a share's writes, and packs them for a worker
stretches  shares of the time, and the lead-in of each
checking, cleaning   the two commands: what the client does, and what a worker does

It knows no network. daemon/cluster runs the jobs on Dask.
"""
