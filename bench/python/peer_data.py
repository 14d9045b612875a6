"""Writes what the rendering peers read: peer_data.py FOLDER RAMP."""

import json
import sys
from pathlib import Path

import numpy as np
import rioxarray  # noqa: F401
import xarray as xr
from scene import CRS, mirrored, write_cog

folder, ramp = Path(sys.argv[1]), json.loads(sys.argv[2])

# TiTiler is at its best with both bands in one file.
pair = np.stack([mirrored(band, 4096) for band in ("B04", "B08")])
write_cog(folder / "pair.tif", pair)
for n in range(20):
    column, row = 750 * (n % 5), 750 * (n // 5)
    write_cog(folder / f"part-{n}.tif", pair[:, row : row + 1024, column : column + 1024] + n, column, row)

centres = 10 * np.arange(4096) + 5.0
coordinates = {"time": np.arange(4).astype("datetime64[D]"), "y": 5_200_000 - centres, "x": 600_000 + centres}
cube = xr.Dataset({"nir": (("time", "y", "x"), np.stack([pair[1] + day for day in range(4)]))}, coordinates)
cube = cube.rio.write_crs(CRS)
cube.nir.encoding["chunks"] = (1, 512, 512)
cube.to_zarr(folder / "cube.zarr", consolidated=True)

stops = [stop for stop, _ in ramp]
levels = np.linspace(stops[0], stops[-1], 256)
channels = [
    np.interp(levels, stops, [colour >> shift & 255 for _, colour in ramp]) + 0.5 for shift in (16, 8, 0)
]
(folder / "colormaps").mkdir()
np.save(folder / "colormaps" / "ramp.npy", np.stack([*channels, np.full(256, 255)], axis=1).astype("uint8"))
