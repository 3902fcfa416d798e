"""One raster as many files, with a manifest."""
