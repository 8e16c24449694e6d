"""Stage 2: counts each subject's partners across the stars.

partners, tally, votes   find partners, and count them and their votes
peers, sorted_values     do so in n log n between peers
calm                     spare them the buckets in which nothing can happen
sketches                 rule out most pairs of unlike texts, or of distant positions
nearby                   keeps the subjects that are near a change
trees, ranges            sort a large bucket, and answer comparisons for many rows at once
assignments              the proposal of `fix s.a = e`
reports                  turn tallies into violations
ballots                  give a tally partner by partner, to explain it
"""
