"""DGIWG-108, the GeoTIFF profile for georeferenced imagery, which NATO and ESM narrow.

This package decides whether a file meets DGIWG-108. `profile.py` holds the standard's tables of
tags and GeoKeys. What a table cannot say is a rule in `raster.py`, `georeference.py`, `metadata.py`
or `marking.py`. `annex_b.py` shows a finished report as the standard's own conformance tables.

Each rule is given an `Image`, which may be planned or parsed, and yields a `Problem` for each
fault. It never reads pixels or changes anything. A standard that narrows this one passes its own
tables and rules to `family_rules`, and must not copy a rule from here.
"""
