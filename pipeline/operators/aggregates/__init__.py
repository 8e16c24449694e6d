"""What a rule needs to know of other vertices than those of its match.

Aggregates, `count`, `best` and `at most` become hidden attributes, which are brought up to date
from the reported graph at the start of each step. The rules that read them are then ordinary rules.

neighbours   the operator for `sum(... over ...)` and its like
counts       the operator for `count`: how many vertices have each value
pairing      the operator for `best` and `at most`
choices      the pairs that choose each other under `best`
groups       the groups that pairs form under `at most`
"""
