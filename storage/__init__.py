"""Data and where it is kept. A folder imports only those above it.

errors, files, prefetch   errors for people, opening users' files, and work on a second core
memory                    the graph and the series of readings, in memory
messages                  from messages to batches of writes
disk                      the store, in LMDB
reading, writing          users' files as updates, and a graph as such files
archive                   past violations, fixes and readings, for people to look back on
report                    the summary and the page of a cleaned history
"""
