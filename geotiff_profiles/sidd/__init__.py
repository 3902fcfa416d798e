"""SIDD Volume 3 GeoTIFF, for SAR product generators.

A SIDD is an image made from radar data, with an XML document that describes it. A SICD is the
complex image that it was made from. A SIDD GeoTIFF embeds the XML of both, and the SIDD XML decides
its other tags: the georeference, the banner, the colours and the processor's name.

`builder` takes pixels and XML, and `from_nitf` takes both from a NITF. Each reads the XML into a
`SiddRecord` (`_record.py`), and derives the tags from that (`_build.py`). The rules compare a
file's tags with the same record (`_rules.py`, `_profile.py`), so writing and validating cannot
disagree. A repair derives the tags again (`_repairing.py`), and `read` returns the pixels and XML.
`_images.py` finds the images of an existing NITF or GeoTIFF, for every route that reads one.

The format holds only a whole product on a geographic grid. `_regrid/` moves others onto one, and is
the only code that may change what the XML says.

`source` makes a SIDD the input of another profile instead. `_ortho.py` places it on the terrain.
"""

from ._build import builder
from ._nitf import from_nitf
from ._options import Regrid
from ._read import Product, read
from ._source import source

__all__ = ["Product", "Regrid", "builder", "from_nitf", "read", "source"]
