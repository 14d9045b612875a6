"""Writes GRIB from the WMO's specification, and HDF-EOS with the HDF4 library."""

import struct

import numpy as np
import pyhdf.V  # noqa: F401 (HDF.vgstart needs it)
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC

SPHERE = 6371007.181
TILE_METRES = SPHERE * np.pi / 18


def signed(value, length):
    return (abs(round(value)) | (value < 0) << (8 * length - 1)).to_bytes(length)


def packed(values):
    """The bitmap, if any value is NaN, and the others as 16-bit numbers."""
    flat = np.asarray(values, float).ravel()
    present = ~np.isnan(flat)
    return None if present.all() else np.packbits(present).tobytes(), flat[present].astype(">u2").tobytes()


def grib1(
    values, time, parameter, level=None, *, step=0, member=0, corner=(50, 10), degrees=1, westwards=False
):
    """A message of ECMWF's table 128. `corner` is the latitude and longitude of the first value."""

    def section(body):
        body += b"\0" * (len(body) % 2 == 0)
        return (len(body) + 3).to_bytes(3) + body

    (rows, columns), (bitmap, data), (lat, lon) = values.shape, packed(values), corner
    product = bytes([128, 98, 1, 255, 0xC0 if bitmap else 0x80, parameter, 100 if level else 1])
    product += (level or 0).to_bytes(2) + bytes(
        [time.year - 2000, time.month, time.day, time.hour, 0, 1, step]
    )
    product += bytes(5) + bytes([21]) + bytes(15) + bytes([1, 23, 2, 4, 1]) + b"0001" + bytes([member, 10, 0])
    last = (lat - degrees * (rows - 1), lon + degrees * (columns - 1) * (-1 if westwards else 1))
    grid = (
        bytes([0, 255, 0]) + struct.pack(">HH", columns, rows) + signed(lat * 1e3, 3) + signed(lon * 1e3, 3)
    )
    grid += b"\x80" + b"".join(signed(angle * 1e3, 3) for angle in last) + signed(degrees * 1e3, 2) * 2
    grid += bytes([0x80 * westwards]) + bytes(4)
    body = section(product) + section(grid)
    if bitmap:
        body += section(bytes([-values.size % 16, 0, 0]) + bitmap)
    body += section(bytes([8, 0, 0, 0, 0, 0, 0, 16]) + data)
    return b"GRIB" + (len(body) + 12).to_bytes(3) + b"\1" + body + b"7777"


def grib2(values, time, step, parameter, level, west=0):
    """A global forecast from `west`. `parameter` is a category and a number, `level` a type and a value."""

    def section(number, body):
        return (len(body) + 5).to_bytes(4) + bytes([number]) + body

    (rows, columns), (bitmap, data) = values.shape, packed(values)
    across, down = 360e6 / columns, 180e6 / (rows - 1)
    body = section(1, struct.pack(">HHBBBH7B", 7, 0, 2, 1, 1, *time.timetuple()[:6], 0, 1))
    grid = struct.pack(">BIBBHB15xIIII", 0, values.size, 0, 0, 0, 6, columns, rows, 0, 0xFFFFFFFF)
    grid += signed(90e6, 4) + signed(west * 1e6, 4) + b"\x30"
    grid += signed(-90e6, 4) + signed((360 + west) * 1e6 - across, 4)
    body += section(3, grid + signed(across, 4) + signed(down, 4) + b"\0")
    product = struct.pack(">HHBBBBBHBBI", 0, 0, *parameter, 2, 0, 96, 0, 0, 1, step)
    body += section(4, product + struct.pack(">BBIBBI", level[0], 0, level[1], 255, 0, 0))
    body += section(5, struct.pack(">IHfHHBB", len(data) // 2, 0, 0, 0, 0, 16, 0))
    body += section(6, b"\0" + bitmap if bitmap else b"\xff") + section(7, data)
    return b"GRIB\0\0\0\2" + (len(body) + 20).to_bytes(8) + body + b"7777"


def structure_of(grids, h, v):
    left, top = (h - 18) * TILE_METRES, (9 - v) * TILE_METRES
    lines = ["GROUP=SwathStructure", "END_GROUP=SwathStructure", "GROUP=GridStructure"]
    for number, (grid, fields) in enumerate(grids.items(), 1):
        rows, columns = next(iter(fields.values()))[0].shape
        lines += [f"\tGROUP=GRID_{number}"]
        inner = [f'GridName="{grid}"', f"XDim={columns}", f"YDim={rows}"]
        inner += [f"UpperLeftPointMtrs=({left:f},{top:f})"]
        inner += [f"LowerRightMtrs=({left + TILE_METRES:f},{top - TILE_METRES:f})", "Projection=GCTP_SNSOID"]
        inner += [f"ProjParams=({SPHERE:f}{',0' * 12})", "SphereCode=-1", "GridOrigin=HDFE_GD_UL"]
        inner += ["GROUP=Dimension", "END_GROUP=Dimension", "GROUP=DataField"]
        for i, (name, (values, _)) in enumerate(fields.items(), 1):
            inner += [f"\tOBJECT=DataField_{i}", f'\t\tDataFieldName="{name}"']
            inner += [f"\t\tDataType=DFNT_{values.dtype.name.upper()}", '\t\tDimList=("YDim","XDim")']
            inner += [f"\tEND_OBJECT=DataField_{i}"]
        inner += ["END_GROUP=DataField", "GROUP=MergedFields", "END_GROUP=MergedFields"]
        lines += [f"\t\t{line}" for line in inner] + [f"\tEND_GROUP=GRID_{number}"]
    lines += ["END_GROUP=GridStructure", "GROUP=PointStructure", "END_GROUP=PointStructure", "END", ""]
    return "\n".join(lines)


def write_modis(path, grids):
    """A sinusoidal tile, placed by its name. `grids` is {grid: {field: (values, attributes)}}."""
    tile = path.name.split(".")[2]
    file, references = SD(str(path), SDC.WRITE | SDC.CREATE), {grid: [] for grid in grids}
    file.attr("HDFEOSVersion").set(SDC.CHAR8, "HDFEOS_V2.19")
    file.attr("StructMetadata.0").set(SDC.CHAR8, structure_of(grids, int(tile[1:3]), int(tile[4:])))
    for grid, fields in grids.items():
        for name, (values, attributes) in fields.items():
            kind = getattr(SDC, values.dtype.name.upper())
            field = file.create(name, kind, values.shape)
            for axis, dimension in enumerate(["YDim", "XDim"]):
                field.dim(axis).setname(f"{dimension}:{grid}")
            for key, value in attributes.items():
                field.attr(key).set({str: SDC.CHAR8, float: SDC.FLOAT64}.get(type(value), kind), value)
            field[:] = values
            references[grid].append(field.ref())
            field.endaccess()
    file.end()

    container = HDF(str(path), HC.WRITE)
    groups = container.vgstart()
    for grid in grids:
        outer, data, attributes = (groups.create(name) for name in [grid, "Data Fields", "Grid Attributes"])
        outer._class, data._class, attributes._class = "GRID", "GRID Vgroup", "GRID Vgroup"
        outer.insert(data)
        outer.insert(attributes)
        for reference in references[grid]:
            data.add(HC.DFTAG_NDG, reference)
        for group in (data, attributes, outer):
            group.detach()
    groups.end()
    container.close()


def write_plain_hdf4(path, external=None):
    """Two arrays without a projection. With `external`, the data of one is in that file."""
    file = SD(str(path), SDC.WRITE | SDC.CREATE)
    for name in ("radiance", "latitude"):
        field = file.create(name, SDC.INT16, (4, 4))
        if external and name == "radiance":
            field.setexternalfile(str(external), 0)
        field[:] = np.ones((4, 4), "int16")
        field.endaccess()
    file.end()
