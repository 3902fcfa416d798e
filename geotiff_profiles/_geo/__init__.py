"""The grid, and coordinate reference systems to and from GeoKeys."""
