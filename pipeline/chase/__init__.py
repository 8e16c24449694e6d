"""Works out the fixes, round by round.

rounds       the agenda of what is to be judged in which layer, and the votes
merges       entities
deductions   deduced edges
"""
