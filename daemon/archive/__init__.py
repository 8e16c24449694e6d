"""Writes the history that storage/archive holds.

settings    the section [history] of the configuration
recorder    marks each step's readings, on the engine's thread
historian   takes the events, seals the readings and keeps the bound, on a thread of its own
queries     what the API and `starclean history` give
"""
