"""Data in memory.

values, text_index   values, the numbers of texts, and texts as kernels compare them
arrays               growing the arrays that kernels work on
graph                the reported graph and ground truth
series               the readings that rules look back on
writes, snapshot     batches of writes, and a graph as such batches
reclaim              a copy of a graph without old tombstones and unused texts
marks                readings with the marks that `clean` gives them
"""
