"""Writes the same 100 dates as one Zarr store for each chunk shape: series_data.py FOLDER TIME,Y,X..."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scene import CRS, mirrored

SIDE = 512
folder, *shapes = sys.argv[1:]
band = mirrored("B08", SIDE + 100)
# Each date is shifted, so that a chunk of many dates does not compress better than a chunk of one.
values = np.stack([band[day : day + SIDE, day : day + SIDE] + day for day in range(100)])
centres = 10 * np.arange(SIDE) + 5.0
coordinates = {
    "time": np.arange(100).astype("datetime64[D]"),
    "y": 5_200_000 - centres,
    "x": 600_000 + centres,
}
for shape in shapes:
    cube = xr.Dataset({"nir": (("time", "y", "x"), values, {"crs": CRS})}, coordinates)
    cube.nir.encoding["chunks"] = tuple(map(int, shape.split(",")))
    cube.to_zarr(Path(folder) / f"{shape}.zarr", consolidated=False)
