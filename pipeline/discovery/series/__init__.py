"""`discover --series`: rules for the readings of a history, learned with no labels.

traces       each sensor's readings of each quantity
sentinels    the numbers that loggers write when they have no reading
limits       what is usual for one sensor's readings
neighbours   which sensors predict which, and which quantities change together
learning     puts those together for each quantity
rule_file    writes that as rules and tables

Every figure must hold up when a fifth of the history is faulty. So each is first found from
quartiles, and only then from the readings that this rough figure lets pass.
"""
