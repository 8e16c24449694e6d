"""Time: the past of readings, violations that must last, and predicted events.

The clock counts whole seconds, and follows the updates' own times. Whatever changes by itself has
a deadline, and the engine makes a step at each. So the events do not depend on how fast, or in
which batches, the updates come.

rewriting     a rule as one that reads hidden attributes
timing        the clock; runs the others
deadlines     what is due when
readings      keeps the readings, and their hidden attributes up to date
measures      what is computed from a series
lasting       `for`
occurrences   events, and the matches of a pattern on them
predictions   makes, confirms and gives up predictions
"""
