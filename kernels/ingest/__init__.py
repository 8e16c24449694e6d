"""Turns plain JSON into writes.

scanner, json_values, timestamps   read messages, their values and their times
interning, names                   number texts, and read ids back
"""
