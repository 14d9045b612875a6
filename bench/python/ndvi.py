"""NDVI with a colour ramp by rasterio, numpy and Pillow. Takes a JSON job, and prints what it cost."""

import io
import json
import sys
import time
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image
from rasterio.enums import Resampling
from rasterio.transform import from_bounds
from rasterio.vrt import WarpedVRT

job = json.loads(sys.argv[1])
folder, side = Path(job["folder"]), job["side"]
stops = [stop for stop, _ in job["ramp"]]
channels = [[colour >> shift & 255 for _, colour in job["ramp"]] for shift in (16, 8, 0)]


def read(band, bbox):
    grid = {"crs": "EPSG:3857", "transform": from_bounds(*bbox, side, side), "width": side, "height": side}
    # Opened anew each time, which empties GDAL's block cache.
    with rasterio.open(folder / f"{band}.tif") as source:
        with WarpedVRT(source, resampling=Resampling[job["resampling"]], **grid) as warped:
            return warped.read(1).astype(np.float32)


def render(bbox):
    red, nir = read("B04", bbox), read("B08", bbox)
    with np.errstate(invalid="ignore"):
        ndvi = np.nan_to_num((nir - red) / (nir + red))
    rgb = np.dstack([(np.interp(ndvi, stops, channel) + 0.5).astype(np.uint8) for channel in channels])
    png = io.BytesIO()
    Image.fromarray(rgb).save(png, "PNG", compress_level=6)
    return png.getvalue()


with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
    (folder / "peer.png").write_bytes(render(job["boxes"][0]))
    start = time.process_time()
    sizes = [len(render(bbox)) for bbox in job["boxes"]]
    print(json.dumps({"cpuMs": 1000 * (time.process_time() - start), "bytes": sum(sizes)}))
