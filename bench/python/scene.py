"""Writes a large scene with real texture, by mirroring a small one: scene.py FOLDER SIDE BAND..."""

import os
import sys
from pathlib import Path

import numpy as np
import rasterio

DATA = Path(os.environ.get("SWATH_TEST_DATA") or Path(__file__).parents[3] / "shared" / "data")
BOLZANO = DATA / "scenes" / "sentinel-2-l2a" / "S2_bolzano_20220612_L2A"

folder, side, *bands = sys.argv[1:]
side = int(side)
for band in bands:
    with rasterio.open(BOLZANO / f"{band}.tif") as source:
        small = source.read(1)
    pixels = np.pad(small, [(0, max(side - length, 0)) for length in small.shape], "symmetric")[:side, :side]
    profile = {
        "driver": "COG",
        "width": side,
        "height": side,
        "count": 1,
        "dtype": "uint16",
        "nodata": 0,
        "crs": "EPSG:32632",
        "transform": rasterio.Affine(10, 0, 600_000, 0, -10, 5_200_000),
        "compress": "deflate",
        "predictor": 2,
        "overview_resampling": "average",
    }
    with rasterio.open(Path(folder) / f"{band}.tif", "w", **profile) as target:
        target.write(pixels, 1)
