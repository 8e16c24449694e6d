"""Operators keep hidden attributes and hidden edges up to date, which plain rules then read.

base          the interface
registry      the list of operators, and how they rewrite rules
chain         runs them in order, and times each
clock         how far each message moves the time
windows       runs the kernel of a function over some windows
paths         paths, and edges as predicates
temporal      functions of the past, the calendar, `for` and `clear after`
aggregates    `over`, `count`, `best` and `at most`
repair        `around`, and `fix cheapest`
predictions   rules that predict
"""
