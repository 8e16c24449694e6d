"""Warnings of rules that cannot mean what their authors meant. Nothing here changes an event.

wording      a warning, and how users' text and lists go into one
reads        which attributes a rule cannot do without
survey       the reported graph as masks over its vertices, and where a pattern can fit
names        labels, edges and attributes that the data lacks, and slips of the pen
comparisons  empty ranges, and kinds that never agree
limits       constants that no value can meet
fixes        fixes that rest on values which the rules take for wrong
guards       a `where` that is unknown for most subjects, or that names a text which none has
patterns     arrows that point the wrong way, and patterns that fit nowhere
coverage     devices whose readings no rule checks
adviser      asks all of those, so that one cause gives one warning
"""
