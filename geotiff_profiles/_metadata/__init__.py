"""XML records, security markings and headers that travel with a raster."""
