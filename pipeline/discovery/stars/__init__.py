"""Rules that read the ends of limbs.

screening      tries a dependency on the columns, before the engine counts it
conditions     the constant or label of a neighbour under which a dependency holds
copies         copies and bounds, and which side of a copy may be fixed
refining       peers and constants under such a condition
needless       leaves few of the rules among peers on similar limbs
"""
