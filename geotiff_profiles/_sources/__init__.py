"""The only place that learns facts about a source: a TIFF, a GDAL dataset, a VRT or a DataArray.

Reading, converting, repairing, validating and the review page all get a `SourceFacts` from here, so
they cannot disagree on where a raster lies, what its values mean, or how it is marked.

    sidecars.py     finds the files beside a raster, and decides whose they are
    tiff_facts.py   reads a TIFF's facts, with geokeys.py, position.py and gdal_metadata.py
    gdal_facts.py   reads any other format's, follows VRTs, and checks a TIFF's against GDAL
    witness.py      compares the two readings; foreign_sidecars.py doubts what only GDAL reads
    overrides.py    holds what the caller says instead, through `gp.source`
    raster.py       joins the facts to the pixels, from tiff.py, gdal.py or xarray.py
    stamps.py       notices when a file changes after its facts were read

Whatever could bear on meaning is used, or is known to be harmless, or becomes a `Doubt`. A doubt is
only recorded here. Each route decides what to do about it, as `facts.py` explains.

Code elsewhere must not read a source's GeoKeys for their meaning, or look for sidecars by itself.
"""
