"""The ways in which one file can reach from_raster."""

import contextlib
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import rasterio
import rasterio.shutil
import rioxarray
from rasterio.vrt import WarpedVRT
from support import as_bytes, gdal, tags

import geotiff_profiles as gp

ROUTES = ("path", "dataset", "VRT", "nested VRT", "zip", "memory", "WarpedVRT", "DataArray")


@contextlib.contextmanager
def by_route(route, path):
    if route == "path":
        yield path
    elif route in ("VRT", "nested VRT"):
        rasterio.shutil.copy(path, copy := path.with_suffix(".vrt"), driver="VRT")
        outer = path.with_name("outer.vrt")
        outer.write_text(copy.read_text().replace(f"{path.name}<", f"{copy.name}<"))
        yield copy if route == "VRT" else outer
    elif route == "zip":
        with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
            archive.write(path, path.name)
        yield f"zip://{archive.filename}!{path.name}"
    elif route == "memory":
        with rasterio.MemoryFile(path.read_bytes()) as memory, memory.open() as dataset:
            yield dataset
    elif route == "DataArray":
        with rioxarray.open_rasterio(path) as array:
            yield array
    else:
        with rasterio.open(path) as dataset:
            if route == "dataset":
                yield dataset
                return
            with WarpedVRT(dataset) as warped:
                yield warped


def side_by_side(path, members, *, band="", source="", crs="EPSG:32631"):
    """A VRT as gdalbuildvrt writes one, of members that are 20 by 20."""
    parts = "".join(
        f'<ComplexSource><SourceFilename relativeToVRT="1">{escape(member.name)}</SourceFilename>'
        '<SourceBand>1</SourceBand><SrcRect xOff="0" yOff="0" xSize="20" ySize="20"/>'
        f'<DstRect xOff="{20 * at}" yOff="0" xSize="20" ySize="20"/>{source}</ComplexSource>'
        for at, member in enumerate(members)
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{20 * len(members)}" rasterYSize="20"><SRS>{crs}</SRS>'
        "<GeoTransform>500000,10,0,5400000,0,-10</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{band}{parts}</VRTRasterBand></VRTDataset>'
    )
    return path


def tile(path, metres=100.0, vertical="EGM96", **options):
    """Our own ESM, whose Z scale and datum GDAL does not report."""
    heights = np.broadcast_to(np.float32(metres), (20, 20))
    builder = gp.GeoTiffBuilder("esm").elevation(heights, vertical_crs=vertical, **options)
    placed = builder.georeference(32631, upper_left=(500_000, 5_400_000), pixel_size=10)
    return placed.nodata(-99999).write(path).path


def metres_in(product):
    """As GDAL reads the samples, and tifffile the Z scale."""
    own = tags(product)
    with gdal(product) as dataset:
        return dataset.read(1, masked=True).astype("f8") * own[33550][2] + own[33922][5]


def heights_of(source, **options):
    return metres_in(as_bytes(gp.from_raster(source, "esm", **options)))
