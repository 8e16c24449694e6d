"""What the engine holds between steps, apart from its tables.

view        the attributes that rules read, in every layer of the chase, and the hidden edges
layers      which layer each round of the chase reads
announced   the violations, fixes and predictions that stand, so that only changes become events
"""
