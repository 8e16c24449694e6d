"""Data and where it is kept.

values, timestamps, updates   what a message says, and how it is decoded
files                         messages from files
graph, writes                 the reported graph and ground truth, in memory
snapshot, store               the same on disk, with the events not yet delivered
"""
