"""The functions of rules that run outside the kernels, in batches. docs/models.md describes them.

memo         what a thread's kernels have asked for, and the answers
models       an engine's functions, and what becomes of their failures
measures     Jaro-Winkler, q-grams and TF-IDF
tokens       what an index on the last two knows of a text
texts        patterns, and the functions that make a text or read a number from one
statistics   TF-IDF's frozen counts
links        link prediction
external     embeddings, and the user's ONNX models and Python functions
"""
