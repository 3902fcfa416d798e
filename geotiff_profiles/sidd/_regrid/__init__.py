"""Resamples a SIDD product onto the geographic grid, and rewrites its XML to match.

`product.py` runs the steps. `geometry.py` works out where each old pixel lies on the ground, and
`geographic_grid.py` chooses a grid that holds them all. `resampling.py` makes the new pixels while
the file is written, and `rewriting.py` edits the XML at once, with the help of `elements.py`.

Only `resampling.py` reads pixels. The geometry, the grid and the XML must not depend on it.
"""
