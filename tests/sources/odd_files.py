"""GeoTIFFs as other producers write them, and the three routes by which a source is taken."""

import warnings
from pathlib import Path

import numpy as np
import pyproj
import pytest
import tifffile
from support import ids, tolerating_warnings

import geotiff_profiles as gp

SHAPE = (12, 16)
UTM_KEYS = {1024: 1, 1025: 1, 3072: 32631}
HEIGHT_KEYS = UTM_KEYS | {4096: 5773}
SPELT_OUT = {1024: 1, 1025: 1, 2048: 4326, 3072: 32767, 3074: 32767, 3076: 9001}
SPELT_OUT_UTM = SPELT_OUT | {3075: 1, 3080: 3.0, 3081: 0.0, 3082: 5e5, 3083: 0.0, 3092: 0.9996}
SCALE, TIEPOINT, MATRIX, METADATA, NODATA, DESCRIPTION = 33550, 33922, 34264, 42112, 42113, 270
MODEL_TAGS = {SCALE: (10, 10, 0), TIEPOINT: (0, 0, 0, 500_000, 5_400_000, 0)}
NOT_PLACED = {SCALE: None, TIEPOINT: None}
WORLD_FILE = "10\n0\n0\n-10\n600005\n5299995\n"


def write_tiff(path, keys=UTM_KEYS, tags=None, data=None, beside=None):
    """A tag is text, doubles, or None to leave it out. `beside` maps endings to sidecars' text."""
    directory, doubles, text = [1, 1, 0, len(keys)], [], ""
    for key, value in sorted(keys.items()):
        if isinstance(value, int):
            directory += [key, 0, 1, value]
        elif isinstance(value, str):
            directory += [key, 34737, len(value) + 1, len(text)]
            text += f"{value}|"
        else:
            directory += [key, 34736, np.size(value), len(doubles)]
            doubles += np.ravel(value).tolist()
    values = MODEL_TAGS | {34736: doubles, 34737: text} | (tags or {})
    entries = [(34735, "H", len(directory), directory)] if keys else []
    description = values.pop(DESCRIPTION, None)
    for code, value in values.items():
        if value:
            entries.append((code, "s" if isinstance(value, str) else "d", len(value), value))
    data = np.full(SHAPE, 100, "uint8") if data is None else data
    tifffile.imwrite(path, data, extratags=entries, description=description, metadata=None)
    for ending, content in (beside or {}).items():
        Path(path).with_suffix(ending).write_text(content)
    return path


def heights(void=None, dtype="float32"):
    """Values of 100, and `void` in the first three rows."""
    data = np.full(SHAPE, 100, dtype)
    if void is not None:
        data[:3] = void
    return data


def matrix(z_scale=0, z_offset=0):
    rows = (10, 0, 0, 500_000), (0, -10, 0, 5_400_000), (0, 0, z_scale, z_offset), (0, 0, 0, 1)
    return NOT_PLACED | {MATRIX: sum(rows, ())}


def aux(dataset="", band=""):
    band = band and f'<PAMRasterBand band="1">{band}</PAMRasterBand>'
    return {".tif.aux.xml": f"<PAMDataset>{dataset}{band}</PAMDataset>"}


def marked_aux(marking):
    return aux(f'<Metadata><MDI key="SECURITY_CLASSIFICATION">{marking}</MDI></Metadata>')


def esri_wkt(crs):
    return pyproj.CRS(crs).to_wkt("WKT1_ESRI")


def arcgis_aux(x, y, order=1):
    """Puts the centre of the first pixel at (x, y)."""
    of_x, of_y = ("".join(f"<Double>{v}</Double>" for v in t) for t in ((x, 10, 0), (y, 0, 10)))
    return aux(
        f'<Metadata domain="xml:ESRI" format="xml"><GeodataXform><PolynomialOrder>{order}'
        f"</PolynomialOrder><SpatialReference><WKT>{esri_wkt(32631)}</WKT></SpatialReference>"
        f"<CoeffX>{of_x}</CoeffX><CoeffY>{of_y}</CoeffY></GeodataXform></Metadata>"
    )


def erdas_citation(unit):
    return f"IMAGINE GeoTIFF Support\nProjection Name = UTM\nUnits = {unit}\nGeoTIFF Units = {unit}"


def write_mask_file(path, flags=2):
    """Voids the first four columns. Without flags, GDAL does not take it for a mask."""
    valid = np.full(SHAPE, 255, "uint8")
    valid[:, :4] = 0
    item = f'<GDALMetadata><Item name="INTERNAL_MASK_FLAGS_1">{flags}</Item></GDALMetadata>'
    tags = NOT_PLACED | {METADATA: None if flags is None else item}
    return write_tiff(Path(f"{path}.msk"), {}, tags, valid)


def write_product(route, source, target, profile="dgiwg108", **options):
    with tolerating_warnings():
        return route(source, profile, **options).write(target)


def by_every_route(source, folder, profile="dgiwg108"):
    """The source as it is read, then its conversion and its repair, as they are read."""
    yield gp.read(source)
    for route in (gp.from_raster, gp.repair):
        yield gp.read(write_product(route, source, folder / "product.tif", profile).path)


def assert_in_doubt(path, attribute, words, profile="dgiwg108"):
    """Reading that fact raises, a repair refuses, and a conversion warns."""
    file = gp.read(path)
    assert file.pixels[:].shape == SHAPE
    with pytest.raises(gp.InputError, match=words):
        getattr(file, attribute)
    with pytest.raises(gp.InputError, match=words):
        gp.repair(path, profile)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert "convert.doubt" in ids(gp.from_raster(path, profile).check().warnings)
