"""The store.

store                  the graph, its history and the events not yet delivered
environment, records   the LMDB file, and the checksum over its records
pages, checkpoint      what the store keeps of writes, and how the log becomes a snapshot
history                the past that rules need, and its journal
retained               what each topic has carried, to know a retained message again
backup                 copies of a store, and putting one in its place
formats                which format a store has
format_1, format_3     the upgrades of older ones
"""
