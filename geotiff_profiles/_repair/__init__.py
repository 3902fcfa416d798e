"""Turns an existing GeoTIFF into a builder that makes it conform, with the least change.

`repair.py` is the entry point. `raster.py` describes the file as a spec, by the same steps as a
conversion; `own_header.py` does that for a standard whose files are built from their own header.
`storage.py` then plans trial files and lets the profile's rules judge them, to find the storage
nearest to the file's own. Strips and tiles are copied byte for byte wherever that is allowed.
`changes.py` lists what differs, for the report.

A repair never resamples and never needs GDAL. It has no list of what a profile allows, since only
the rules may say that.
"""
