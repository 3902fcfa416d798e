"""Turns a raster from other software into a builder for a profile.

`conversion.py` is the entry point. A source passes through these steps, and each returns a new
`Raster` whose pixels are still lazy:

1. `normalise.py` changes what no profile can hold, such as a south-up grid or WhiteIsZero.
2. `heights.py` decides whether the values are heights, and finds their datum and unit.
3. `vertical_datums.py` transforms heights to another datum, if the caller asks for that.
4. `mosaic.py` makes the members of a mosaic or stack agree on what their values mean.
5. `target_grid.py` chooses the product's CRS and grid, and has `_warp` put the pixels on it.
   `datum_shifts.py` reports how good the positions are, and `overlaps.py` finds hidden members.
6. `voids.py` chooses how voids are stored, and `metadata.py` carries over texts, XML and markings.

`regridding.py` later puts a builder's pixels on the grids that a standard prescribes.

Each change is recorded on the raster as a warning or a note, so that the report can list it. Facts
about a source are learnt in `_sources`, never here, and a missing fact is never guessed.
"""
