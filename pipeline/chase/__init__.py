"""Works out the fixes, round by round.

rounds       the agenda of what is to be judged in which layer, and the votes
premature    which fixes wait for another attribute of their subject
rejections   values that a person has said must not be replaced
merges       entities
deductions   deduced edges
"""
