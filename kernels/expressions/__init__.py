"""Evaluates a rule's expressions.

predicates       the interpreter
calls, vectors   look up what models and similarities have given
"""
