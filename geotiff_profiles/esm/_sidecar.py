"""The GML coverage as a file that is written beside its GeoTIFF."""

from dataclasses import replace

from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._iso.coverage import Coverage
from .._writing.spec import SidecarSpec
from . import _gmlcov as gmlcov


def _gml(coverage: Coverage, name: str | None) -> bytes | None:
    if coverage.vertical is None:  # the rules will say so
        return None
    return gmlcov.coverage(coverage, gmlcov.file_reference(name or "")).utf8()


_GML = SidecarSpec(".gml", _gml)


def with_gml_sidecar(builder: GeoTiffBuilder) -> GeoTiffBuilder:
    spec = specs_of(builder)[0]
    return with_spec(builder, replace(spec, sidecars=tuple(dict.fromkeys((*spec.sidecars, _GML)))))
