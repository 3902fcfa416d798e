"""Loads XML safely, and builds it a path at a time.

All XML, from a caller or from a file, comes in through `documents.load`, which refuses DTDs and
bounds size and depth. The one exception is a VRT as GDAL has read and rewritten it, which may
exceed those bounds; `_sources/vrt.py` parses that. No other code may make an XML parser.

A new document is written with `drafts.Draft`, and a loaded one is added to with `nodes.Node`. No
other code may join strings into XML, so a user's text cannot become markup.
"""
