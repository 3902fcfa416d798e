"""Products that sarpy forms from a SICD, written from its objects and from its NITF."""

import numpy as np
import pytest
from lxml import etree
from sarpy.io.complex.base import FlatSICDReader
from sarpy.io.complex.sicd_elements.SICD import SICDType
from sarpy.io.product.converter import open_product
from sarpy.processing.ortho_rectify import BivariateSplineMethod
from sarpy.processing.sidd.sidd_product_creation import create_detected_image_sidd
from sarpy.visualization.remap import NRL
from support import gdal, refusal, shared

import geotiff_profiles as gp

from .test_regrid_xml import failures

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
TARGET = (700, 800)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_target_in_the_sicd_keeps_its_place(tmp_path, version):
    sicd = SICDType.from_xml_file(str(shared("samples/sidd/sarpy-example-sicd.xml")))
    samples = np.zeros((sicd.ImageData.NumRows, sicd.ImageData.NumCols), "complex64")
    rows, cols = np.ogrid[-20:21, -20:21]
    samples[rows + TARGET[0], cols + TARGET[1]] = 80 * np.exp(-(rows**2 + cols**2) / 30)
    create_detected_image_sidd(
        BivariateSplineMethod(FlatSICDReader(sicd, samples)),
        str(tmp_path),
        "a.ntf",
        bounds=(660, 760, 750, 880),
        version=version,
        remap_function=NRL(stats=(0, 100, 90)),
    )
    with open_product(str(tmp_path / "a.ntf")) as reader:
        image, structure = reader[:, :], reader.sidd_meta[0]
    assert "regrid=True" in refusal(gp.sidd.builder(image, structure)).errors[0].fix
    assert "'center'" in str(gp.sidd.builder(image, structure, regrid=True).check())
    options = {"regrid": True, "pixel_origin": "center"}
    lat, lon, _ = sicd.project_image_to_ground_geo(TARGET)
    for builder in (
        gp.sidd.builder(image, structure, sicd=sicd, **options),
        gp.sidd.from_nitf(tmp_path / "a.ntf", **options),
    ):
        path = builder.write(tmp_path / "a.tif").path
        assert gp.validate(path, "sidd", deep=True).findings == ()
        with gdal(path) as dataset:
            weights, expected = dataset.read(1).astype(float), ~dataset.transform * (lon, lat)
        found = (np.indices(weights.shape) * weights).sum(axis=(1, 2)) / weights.sum() + 0.5
        assert found[::-1] == pytest.approx(expected, abs=0.05)
        (product,) = gp.sidd.read(path)
        old = etree.fromstring(structure.to_xml_bytes())
        assert failures(etree.fromstring(product.sidd_xml)) <= failures(old)
        assert (
            SICDType.from_xml_string(product.sicd_xmls[0]).CollectionInfo.CoreName
            == "SyntheticCore"
        )
        reread = type(structure).from_xml_string(product.sidd_xml)
        assert reread.Measurement.ProjectionType == "GeographicProjection"
