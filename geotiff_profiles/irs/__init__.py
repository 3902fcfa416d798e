"""ISRO's IRS GeoTIFF products, with their Fast Format header.

Each file holds a Fast Format Rev C header, 4,608 bytes of text, in its ImageDescription. That
header is the one source of the file's georeferencing. The writer derives the tiepoints, the pixel
scale and the GeoKeys from it, and the rules check that a file's tags say what its header says.

    text  <->  FastHeader  ->  UsgsCrs  ->  a pyproj CRS, and GeoKeys
                   |
                   +->  tiepoints and pixel scale

`_header_layout` reads and writes the text, and `_header` holds it as a value. `_usgs` interprets
the header's projection; `_crs` goes the other way, from any CRS to the header's terms. `_write`
makes the files. `_rules`, `_key_rules`, `_citations` and the tables of `_profile` judge each file,
and `_product` judges a folder. Only the command line imports `_options` and `_command`.

No other code may georeference an IRS file: to move an image, change its header.
"""

from ._crs import crs
from ._header import FastHeader, Point, Scene
from ._write import builder, write_product

__all__ = ["FastHeader", "Point", "Scene", "builder", "crs", "write_product"]
