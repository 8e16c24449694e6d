"""Finds rules that predict events. docs/predictions.md gives the method.

mining      the loop of creator and critic, and the rule file
chronicle   the events and the lasting edges of some files
patterns    a pattern of events, and what it may predict
creator     proposes patterns, from walks back in time
critic      counts how often their predictions came true
"""
