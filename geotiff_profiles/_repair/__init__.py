"""An existing GeoTIFF to a builder that makes it conform, keeping its encoded pixels."""
