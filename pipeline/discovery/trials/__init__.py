"""Decides which rules may fix what they find. docs/repairs.md gives the tests.

suspects       which outvoted cells show some other sign of being errors
strays         whether values that are right elsewhere came by accident
trial          lets a rule fix, narrows it, or has it only report
dirt           lowers the confidence where errors are why it is low
"""
