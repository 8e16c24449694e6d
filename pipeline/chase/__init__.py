"""Works out the fixes, round by round.

rounds       the agenda of what is to be judged in which layer, and the votes
premature    which fixes wait for another attribute of their subject
merges       entities
deductions   deduced edges
"""
