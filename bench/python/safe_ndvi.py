"""NDVI from a SAFE's JPEG 2000 bands by rasterio and numpy. Takes a JSON job, and prints what it cost."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import from_bounds

job = json.loads(sys.argv[1])
BANDS = [next(Path(job["folder"]).rglob(f"*_{band}_10m.jp2")) for band in ("B04", "B08")]
OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_NUM_THREADS": "ALL_CPUS",
    "GDAL_CACHEMAX": 2**29,
}


def reflectance(source, bbox):
    with rasterio.Env(**OPTIONS):
        stored = source.read(1, window=from_bounds(*bbox, source.transform))
    return np.maximum(stored.astype(np.float32) - 1000, 0) / 10_000


def render(sources, bbox):
    red, nir = pool.map(reflectance, sources, [bbox, bbox])
    with np.errstate(invalid="ignore"):
        ndvi = (nir - red) / (nir + red)
    height, width = ndvi.shape
    place = {"crs": sources[0].crs, "transform": rasterio.transform.from_bounds(*bbox, width, height)}
    with rasterio.MemoryFile() as memory:
        layout = {"count": 1, "width": width, "height": height, "dtype": "float32", "compress": "deflate"}
        with memory.open(driver="GTiff", zlevel=1, **layout, **place) as target:
            target.write(ndvi, 1)
        return memory.read()


def render_anew(bbox):
    # Closing a file empties GDAL's block cache.
    with rasterio.open(BANDS[0]) as red, rasterio.open(BANDS[1]) as nir:
        return render([red, nir], bbox)


def cost_of(work):
    cpu, start = time.process_time(), time.perf_counter()
    for bbox in job["boxes"]:
        work(bbox)
    return {"cpuMs": 1000 * (time.process_time() - cpu), "ms": 1000 * (time.perf_counter() - start)}


with rasterio.Env(**OPTIONS), ThreadPoolExecutor(2) as pool:
    Path(job["output"]).write_bytes(render_anew(job["boxes"][0]))
    costs = {"empty": cost_of(render_anew)}
    with rasterio.open(BANDS[0]) as red, rasterio.open(BANDS[1]) as nir:
        cost_of(lambda bbox: render([red, nir], bbox))
        costs["cached"] = cost_of(lambda bbox: render([red, nir], bbox))
    print(json.dumps(costs))
