"""Rules on time.

functions     the operator for functions of the past, such as `rate` and `median`
recorder      takes in one attribute's readings, and says whose functions may have changed
columns       what is kept for each call of such a function
estimate      what the neighbours in a table say that a vertex should read
unrolled      the functions for all rows of a history at once
derived       the series of an expression, for a window over that
differences   the windows over the difference between two vertices
lasting       the operator for `for`
clearing      the operator for `clear after`
calendar      the operator for `hour()`, `weekday()` and `month()`
"""
