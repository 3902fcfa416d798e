"""A 10 GB dask array as a series, on a local cluster of one worker and of two."""

import shutil
import tempfile
import time
from pathlib import Path

import dask.array
from common import MB, Repeated, header, made_up, placed, resident, row
from distributed import Client, LocalCluster

import geotiff_profiles as gp

SIDE, SIZE, CHUNK = 57_344, 8192, 1024


def chunk(block_id=None):
    top, left = (CHUNK * index for index in block_id[:2])
    return PATTERN[top : top + CHUNK, left : left + CHUNK]


PATTERN = Repeated(made_up.orthoimage((600, 700)), SIDE, SIDE)


def main(folder):
    chunks = dask.array.core.normalize_chunks((CHUNK, CHUNK, 3), PATTERN.shape)
    array = dask.array.map_blocks(chunk, chunks=chunks, dtype="u1", meta=PATTERN.pattern[:0, :0])
    record = gp.Metadata("Mosaic", "Made-up imagery", "Survey unit")
    builder = placed(gp.NATO).image(array).tiles().compress("jpeg").metadata(record)
    builder = builder.security("unclassified", system="NATO")
    header("Workers", "Raster GB", "Files", "Seconds", "Speed-up", "Peak MB a worker")
    times = []
    for workers in (1, 2):
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            start = time.perf_counter()
            series = gp.write_series(builder, folder / "s", size=SIZE, executor=client)
            times.append(time.perf_counter() - start)
            memory = max(client.run(resident).values())
        figures = (f"{times[-1]:.0f}", f"{times[0] / times[-1]:.2f}", f"{memory / MB:.0f}")
        row(workers, f"{array.nbytes / 1e9:.1f}", len(series.files), *figures)
        shutil.rmtree(folder / "s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
