"""The kernels of the operators. Each is compiled only when a rule needs it.

series        keeps each vertex's readings of one attribute
deadlines     which vertex is due next
measures      the functions of a series, such as `rate`
windows       says which numbers have entered and left each window
ranks, sums   the functions of a window, such as `median` and `avg`
slopes        `slope`
derived       the series of an expression, for a window over that
neighbours    windows whose numbers are those of a vertex's neighbours
pairs         the windows over the difference between two vertices
estimates     `estimate`
lasting       `for`
walks         follows paths
ends          lists a path's far ends without keeping them
reach, loops  paths of any length to any vertex of a label, and back to their start
favourites    `best`
repair        searches for the cheapest repair
unrolling     a history as rows, so that many times can be judged in one step
marking, hindsight   give its readings their clean values, and revise their marks
lead_in       picks the past that a stretch of a history needs
"""
