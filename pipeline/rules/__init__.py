"""The rule language: text in, checked rules out."""
