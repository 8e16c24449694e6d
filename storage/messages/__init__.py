"""From messages to batches of writes.

updates              decodes messages
schema, timestamps   rewrite or explain the messages that the scanner refuses
limits, clock        the most that a message may hold, and which of its times are believed
quantities           the common names of readings
"""
