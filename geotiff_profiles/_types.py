"""Named types for the public arguments, so that users and type checkers see what is accepted."""

import os
from concurrent.futures import Executor
from typing import Any, Literal, Protocol, TypeAlias

Alpha = Literal["straight", "premultiplied"]
CompressionMethod = Literal["none", "lzw", "deflate", "jpeg", "jpeg-rgb", "packbits", "huffman"]
Resampling = Literal["nearest", "bilinear", "cubic", "average", "mode"]
StoredType = Literal["int8", "uint8", "int16", "uint16", "int32", "float32"]


class HasWkt(Protocol):
    """A CRS of pyproj or rasterio."""

    def to_wkt(self) -> str: ...


class HasCitation(Protocol):
    """A `UserVerticalCrs`."""

    @property
    def citation(self) -> str: ...


class AffineLike(Protocol):
    """An `affine.Affine`, as rasterio reports it, or the `transform` of a file that we read."""

    @property
    def a(self) -> float: ...
    @property
    def b(self) -> float: ...
    @property
    def c(self) -> float: ...
    @property
    def d(self) -> float: ...
    @property
    def e(self) -> float: ...
    @property
    def f(self) -> float: ...


class RasterioDataset(Protocol):
    """An open rasterio dataset, or a `WarpedVRT`."""

    def read_masks(self) -> Any: ...


class DataArray(Protocol):
    """An xarray DataArray, with rioxarray's georeferencing."""

    @property
    def dims(self) -> Any: ...
    @property
    def variable(self) -> Any: ...


class DaskClient(Protocol):
    """A `dask.distributed.Client`."""

    def get_executor(self, *, pure: bool) -> Any: ...


class DescribedSource:
    """Base of what `gp.source`, `gp.mosaic` and `gp.stack` return."""


CrsLike: TypeAlias = str | int | HasWkt | dict[str, Any] | tuple[str, str | int]
"""An EPSG code, a text such as "EPSG:32631", WKT or PROJ text, or a CRS of pyproj or rasterio."""

VerticalCrsLike: TypeAlias = CrsLike | HasCitation
"""As `CrsLike`, or a name such as "EGM96", or a `UserVerticalCrs`."""

RasterLike: TypeAlias = (
    str | bytes | os.PathLike[str] | RasterioDataset | DataArray | DescribedSource
)
"""A path or URL, an open dataset, a DataArray, or a `gp.source`, `gp.mosaic` or `gp.stack`."""

ExecutorLike: TypeAlias = Executor | DaskClient
"""What runs the jobs of a series."""
