"""Data and where it is kept.

values                 values, and the numbers of texts
updates, writes        from messages to batches of writes
schema, timestamps     the messages that the scanner refuses: rewritten, or explained
files, ahead           opening users' files, and putting a second core to work
reading, writing       those files as updates, and a graph as such files
limits, clock          the most that a message may hold, and which of its times are believed
graph, arrays          the reported graph and ground truth, in memory
reclaim                a copy of it without old tombstones and unused texts
history                the readings and events that rules look back on
store                  both on disk, with the events not yet delivered
environment, records   the store's LMDB file, and the checksum over its records
fold, pages, snapshot  what the store keeps of writes and of the graph
seen                   what each topic has carried, to know a retained message again
backup                 copies of a store, and putting one in its place
formats, format_1      which format a store has, and the upgrade of an older one
"""
