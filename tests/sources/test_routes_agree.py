"""Reading, converting and repairing agree with each other and with GDAL, or say otherwise."""

import random
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyproj
import pytest
import rasterio
from support import ids, shared
from support import tags as tags_of

import geotiff_profiles as gp

from . import odd_files as odd
from .odd_files import DESCRIPTION, METADATA, NODATA, SCALE, TIEPOINT

SETTINGS = [
    {},
    {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GTIFF_POINT_GEO_IGNORE": "YES"},
    {"GDAL_PAM_ENABLED": "NO", "GTIFF_REPORT_COMPD_CS": "NO"},
    {"GDAL_GEOREF_SOURCES": "WORLDFILE", "GTIFF_SRS_SOURCE": "GEOKEYS"},
]
FILES_A_SETTING = 12
# Only these excuse a difference. Any other warning, such as of a change of unit, does not.
ANNOUNCEMENTS = {"convert.doubt", "convert.datum-shift", "input.datum-shift"}

CRS_KEYS = [
    odd.UTM_KEYS,
    odd.UTM_KEYS | {1025: 2},
    odd.UTM_KEYS | {3072: 25832},
    odd.UTM_KEYS | {2057: 6378137.0, 2058: 6356752.3},
    odd.UTM_KEYS | {1026: odd.erdas_citation("meters")},
    {1024: 32767, 1025: 1, 3073: "ESRI PE String = " + odd.esri_wkt(32632)},
    odd.SPELT_OUT_UTM,
    odd.SPELT_OUT_UTM | {1025: 2, 3080: 9.0},
]
DOUBTFUL_CRS_KEYS = [
    odd.UTM_KEYS | {3074: 16032},
    odd.UTM_KEYS | {3076: 9002},
    odd.UTM_KEYS | {1026: odd.erdas_citation("feet")},
    {key: value for key, value in odd.SPELT_OUT_UTM.items() if key != 3081},
]
# Each with the metres in its unit, which GDAL does not report for all of them.
VERTICAL_KEYS = [
    ({4096: 5773}, 1),
    ({4096: 3855, 4099: 9001}, 1),
    ({4096: 5703, 4099: 9002}, 0.3048),
    ({4096: 6360}, 1200 / 3937),
    ({4096: 32767, 4098: 5171, 4099: 9001}, 1),
    ({4096: 5103, 4099: 9001}, 1),
]
MATRIX_Z_TERMS = 0.25, 7  # GeoTIFF defines them, but GDAL does not report them
NODATAS = [("-9999", -9999), ("-9999,0", -9999), ("-1.#INF", -np.inf), ("1.#QNAN", np.nan)]


class Answer(NamedTuple):
    corners: np.ndarray
    """Longitudes and latitudes, on its own datum."""
    voids: np.ndarray
    metres: np.ndarray | None
    marking: str | None


def generate(path, rng):
    """Writes a file. Returns the metres in its unit of height, if any, and its marking."""
    keys = rng.choice(DOUBTFUL_CRS_KEYS if rng.random() < 0.15 else CRS_KEYS)
    vertical, unit = rng.choice(VERTICAL_KEYS) if rng.random() < 0.7 else ({}, None)
    tags, of_dataset, of_band, items, beside = {}, "", "", "", {}

    scaling = rng.choice(["none", "z", "tiepoint", "matrix", "item", "aux"]) if unit else "none"
    if keys[1024] == 32767 and scaling in ("z", "tiepoint"):
        scaling = "item"  # under a user-defined model, GDAL ignores vertical keys and Z terms
    if scaling == "z":
        tags[SCALE] = (10, 10, 0.01)
    elif scaling == "tiepoint":
        tags |= {SCALE: (10, 10, 0.5), TIEPOINT: (2, 3, 20, 500_000, 5_400_000, 70)}
    elif scaling == "matrix":
        tags |= odd.matrix(*MATRIX_Z_TERMS)
    elif scaling == "item":
        items += '<Item name="SCALE" sample="0" role="scale">0.1</Item>'
    elif scaling == "aux":
        of_band += "<Offset>5</Offset><Scale>0.2</Scale>"

    position = rng.choice(["tags", "tags", "aux", "arcgis", "world file"])
    if position == "aux":
        of_dataset += "<GeoTransform>400000, 20, 0, 5500000, 0, -20</GeoTransform>"
    elif position == "arcgis":
        of_dataset += odd.arcgis_aux(500_305, 5_399_995)[".tif.aux.xml"][12:-13]
    elif position == "world file":
        beside[".tfw"] = odd.WORLD_FILE
        tags |= odd.NOT_PLACED if scaling not in ("z", "tiepoint", "matrix") else {}

    text, void = rng.choice(NODATAS) if unit else ("7", 7)
    voids = rng.choice(["none", "tag", "tag", "aux", "mask", "not a mask"])
    if voids == "tag":
        tags[NODATA] = text
    elif voids == "aux":
        of_band += f"<NoDataValue>{void}</NoDataValue>"
    elif voids != "none":
        odd.write_mask_file(path, 2 if voids == "mask" else None)
    data = odd.heights(void if voids in ("tag", "aux") else None, "float32" if unit else "uint8")
    data[5:] += np.arange(odd.SHAPE[1], dtype=data.dtype)

    place = rng.choice([None, "description", "item", "aux"])
    if place == "description":
        tags[DESCRIPTION] = "NATO SECRET"
    elif place == "item":
        items += '<Item name="SECURITY_CLASSIFICATION">NATO SECRET</Item>'
    elif place == "aux":
        of_dataset += '<Metadata><MDI key="SECURITY_CLASSIFICATION">NATO SECRET</MDI></Metadata>'

    if items:
        stray = '<Item name="BY">Smith & Sons</Item>' if place != "item" else ""
        tags[METADATA] = f"<GDALMetadata>{stray}{items}</GDALMetadata>"
    if of_dataset or of_band:
        beside |= odd.aux(of_dataset, of_band)
    odd.write_tiff(path, keys | vertical, tags, data, beside)
    return unit, place and "NATO SECRET"


def corners_of(crs, transform, shape):
    crs = pyproj.CRS(crs).to_2d()
    crs = crs.source_crs if crs.is_bound else crs
    x, y = transform * (np.array([0, shape[1], 0]), np.array([0, 0, shape[0]]))
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    unit = crs.geodetic_crs.axis_info[0].unit_conversion_factor
    return np.degrees(np.array(to_degrees.transform(x, y)) * unit)


def answer_of_gdal(path, unit, marking):
    with rasterio.Env(GTIFF_REPORT_COMPD_CS="YES"), rasterio.open(path) as dataset:
        if dataset.crs is None:
            return None
        voids, metres = dataset.read_masks(1) == 0, None
        scale, offset = dataset.scales[0], dataset.offsets[0]
        if odd.MATRIX in tags_of(path) and unit:
            scale, offset = MATRIX_Z_TERMS
        if unit:
            metres = np.where(voids, np.nan, (dataset.read(1) * (scale or 1) + offset) * unit)
        corners = corners_of(dataset.crs.to_wkt(), dataset.transform, dataset.shape)
    return Answer(corners, voids, metres, marking)


def answer_of_read(path, has_heights):
    with gp.read(path) as file:
        if file.crs is None or file.transform is None:
            return None
        values = np.atleast_3d(file.pixels[:])[:, :, 0]
        voids = np.isnan(values) | (values == file.nodata)
        if file.mask is not None:
            voids |= ~file.mask[:]
        corners = corners_of(file.crs, file.transform, values.shape)
        return Answer(corners, voids, file.heights[:] if has_heights else None, file.marking)


def answers_of_routes(path, folder, has_heights):
    """Those of the routes that neither refuse the file nor announce a doubt."""
    answers = {}
    for route in (gp.read, gp.from_raster, gp.repair):
        product = path
        try:
            if route is not gp.read:
                product = folder / "product.tif"
                if ids(route(path, "dgiwg108").write(product).report.warnings) & ANNOUNCEMENTS:
                    continue
            else:
                answer_of_read(path, has_heights)
        except gp.GeoTiffError:
            continue
        if answer := answer_of_read(product, has_heights):  # a product is never in doubt
            answers[route.__name__] = answer
    return answers


def assert_same(answer, expected, label):
    np.testing.assert_allclose(answer.corners, expected.corners, 0, 2e-7, err_msg=label)
    np.testing.assert_array_equal(answer.voids, expected.voids, err_msg=label)
    if expected.metres is not None:
        np.testing.assert_allclose(answer.metres, expected.metres, 1e-6, err_msg=label)
    assert answer.marking == expected.marking, label


def count_agreeing(path, folder, settings, unit=None, marking=None):
    """GDAL is asked under its default settings, and the routes under the given ones."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = answer_of_gdal(path, unit, marking)
        with pytest.MonkeyPatch.context() as patch:
            for name, value in settings.items():
                patch.setenv(name, value)
            answers = answers_of_routes(path, folder, bool(unit))
    for route, answer in answers.items():
        expected = expected or answer
        assert_same(answer, expected, f"{path} by {route}")
    return Counter(answers.keys())


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_generated_files(tmp_path, seed):
    rng, accepted = random.Random(seed), Counter()
    for number in range(FILES_A_SETTING):
        path = tmp_path / f"{number}.tif"
        accepted += count_agreeing(path, tmp_path, SETTINGS[seed], *generate(path, rng))
    for route in ("read", "from_raster", "repair"):
        assert accepted[route] >= 0.7 * FILES_A_SETTING, accepted


@pytest.mark.parametrize("settings", [{}, SETTINGS[1] | SETTINGS[2] | SETTINGS[3]])
def test_real_files(tmp_path, settings):
    paths = [path for path in shared("samples/geokeys").iterdir() if path.suffix != ".xml"]
    accepted = Counter()
    for path in paths:
        accepted += count_agreeing(path, tmp_path, settings)
    assert accepted >= Counter(read=14, from_raster=4, repair=4)
