"""Rules on time.

functions     the operator for functions of the past, such as `rate` and `median`
recorder      takes in one attribute's readings, and says whose functions may have changed
windows       runs the kernel of a function over some windows
differences   the windows over the difference between two vertices
lasting       the operator for `for`
"""
