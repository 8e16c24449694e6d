"""Stage 2 on a device: the CUDA source, and the two kernels that the host runs around it.

packing                     copies a batch's rows out of their tables, still succinct
unfolding.cu                unfolds them, and chains the rows that have the same partner
cross_star.cu               joins them, and counts partners and votes
interpreter.cu              reads timelines, and runs a rule's code
predicates.cu, functions.cu its instructions
tallies                     turns the counts into tallies
"""
