"""Loads XML safely, and builds it a path at a time.

All XML, from a caller or from a file, comes in through `documents.load`, which refuses DTDs and
bounds size and depth. No other code may make an XML parser. New XML is built with `nodes.Node`, and
never by joining strings, so a user's text cannot become markup.
"""
