"""`starclean test`: the cases that a rule's author writes. docs/testing.md has their format.

running     runs the cases of a text, and says which checks fail
reading     the file and its cases
timeline    a case's vertices, edges, readings and updates, as messages in order of time
checks      what must and must not be reported
entries     a TOML file's values with their lines, for errors
"""
