"""Makes a builder from a SIDD NITF. Its pixels are read while the GeoTIFF is written."""

import functools
import os
from dataclasses import replace

from .._arguments import check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec, with_warnings
from .._errors import InputError, import_extra
from .._fixes import python_only
from .._sources.gdal_pixels import DatasetPool
from .._xml import documents as xml
from ._build import builder
from ._images import TIFF_STARTS, find_images, read_start
from ._markings import require_banner_covers_nitf
from ._options import Regrid
from ._record import PixelOrigin, read_sidd

_BUILDER = python_only("gp.sidd.builder")


def from_nitf(
    path: str | os.PathLike[str],
    *,
    banner: str | None = None,
    pixel_origin: PixelOrigin = "corner",
    regrid: bool | Regrid = False,
) -> GeoTiffBuilder:
    """Makes a builder for every product image of a SIDD NITF. Needs the [sar] extra.

    Each image comes with its colour table and all the SICDs.

    Parameters
    ----------
    path : str or PathLike
        A SIDD NITF. One that is compressed, as by JPEG 2000, needs the [convert] extra too.
    banner : str, optional
        The whole security marking of each image. It is needed when the ISM attributes are not all
        understood, or when the NITF's headers have caveats that the XML lacks.
    pixel_origin : "corner" or "center"
        Where on a pixel the XML's whole rows and columns lie.
    regrid : bool or Regrid
        Resamples each planar, cylindrical or chipped image onto the geographic grid.

    Returns
    -------
    GeoTiffBuilder
        A builder for the SIDD profile, ready to write.

    Raises
    ------
    InputError
        If the file is not a SIDD NITF, or the banner does not cover its marking.
    """
    import_extra("sarkit.sidd", "sar")
    source = check_path(path, "The NITF").absolute()
    if read_start(source).startswith(TIFF_STARTS):
        raise InputError(
            f"{source} is a TIFF, not a SIDD NITF; give the NITF that it was made from, or its "
            "pixels and XML to " + _BUILDER + "."
        )
    pool = DatasetPool({})
    builders = []
    for image in find_images(source, pool):
        record = read_sidd(xml.load_with_root(image.sidd_xml)[1])
        require_banner_covers_nitf(image.nitf_security, record.ism, banner)
        product = builder(
            image.pixels,
            image.sidd_xml,
            sicd=image.sicd_xmls,
            palette=image.palette,
            banner=banner,
            pixel_origin=pixel_origin,
            regrid=regrid,
        )
        spec = specs_of(product)[0]
        spec = replace(spec, samples=replace(spec.samples, release=pool.close))
        builders.append(with_warnings(with_spec(product, spec), *image.findings))
    return functools.reduce(GeoTiffBuilder.append, builders)
