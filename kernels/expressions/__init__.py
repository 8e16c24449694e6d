"""Evaluates a rule's expressions.

predicates       the interpreter
functions        its less frequent instructions
calls, vectors   look up what models and similarities have given
"""
