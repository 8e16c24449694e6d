"""From violations to what a person is shown and told, and what that person decides.

topology    what lies behind each vertex, and where it is
causes      the vertex to name when most of what lies behind it breaks one rule
board       the open violations as alarms, with their causes, mutes and acknowledgements
decisions   mutes, acknowledgements, and fixes that were accepted or rejected
in_force    what they mean for the engine, and when they lapse
actions     carries out a person's request, on the engine's thread
desk        all of this for the other threads: the page, the commands and the notifications
"""
