"""Rules that predict an edge from the dated edges, or occurrences, that came before.

occurrences   the occurrences, and the matches of a pattern on them
predictions   makes, confirms and gives up predictions
"""
