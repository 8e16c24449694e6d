"""`clean`: every reading of a history, judged at its own time.

tested      which rules speak on the value of a reading; the daemon's clean stream asks this too
moments     a piece of the history as the engine's writes, divided by time
verdicts    from what the engine has found to the marks of readings
stepping    runs the engine from each time to the next, as the daemon does
unrolled    runs it on many times at once, where no rule looks at another vertex's present
hindsight   revises the marks with the help of later readings
cleaner     chooses among those, and yields the judged readings
outputs     makes events of those, and collects the marks for a table
frames      the function for pandas and Arrow tables
"""
