"""Says where pixels lie on the Earth, and what heights are measured from.

- `grid.py` maps pixels to coordinates. Every shift between a corner and a post is made there.
- `keys.py` encodes and decodes GeoKeys. `crs.py` and `vertical.py` translate between those keys
  and a CRS, with the help of `epsg.py` and `units.py`.
- `transformation.py` moves positions between CRSs, and `geoids.py` moves heights between datums.
- `footprint.py` finds the box that a raster takes up in another CRS.

Nothing here reads pixels or knows a profile.
"""
