"""The TIFF container: tags, IFDs (image file directories) and their bytes.

`parse` turns bytes into a `TiffFile` of `Ifd` values, and `serialize` turns such values into bytes.
Planned and parsed files have the same types, so one set of rules can judge both. `layout` works out
from an IFD where each strip or tile lies in the image.

No other package reads or writes TIFF headers. This one knows nothing of maps, profiles or codecs.
"""
