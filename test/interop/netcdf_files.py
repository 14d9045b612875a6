"""Writers of NetCDF and HDF5 files: each way of storing values, and the layouts of some providers."""

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import xarray as xr

LAT, LON = 49.875 - np.arange(38) / 4, 5.125 + np.arange(45) / 4
TIMES = np.array(["2020-01-01", "2020-01-02", "2020-01-03"], "M8[ns]")
DIMS = ("time", "lat", "lon")
DAYS = "days since 2020-01-01"


def noise(shape=(3, 38, 45), dtype="f4"):
    return np.random.default_rng(sum(shape)).integers(1, 100, shape).astype(dtype)


def cube(**variables):
    return xr.Dataset(variables or {"v": (DIMS, noise())}, {"time": TIMES, "lat": LAT, "lon": LON})


def add_axes(file, unlimited=False):
    for name, values in zip(DIMS, (range(3), LAT, LON), strict=True):
        file.createDimension(name, None if unlimited and name == "time" else len(values))
        file.createVariable(name, "f8", name)[:] = values
    file["time"].units = DAYS


def add_scales(group):
    for name, values in zip(DIMS, (np.arange(3), LAT, LON), strict=True):
        group.create_dataset(name, data=values).make_scale(name)
    group["time"].attrs["units"] = DAYS


def attach(dataset, group):
    for dimension, name in zip(dataset.dims, DIMS, strict=True):
        dimension.attach_scale(group[name])


def low_level(group, name, edit):
    """For what h5py's own interface does not offer."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    edit(plist)
    space = h5py.h5s.create_simple((3, 38, 45))
    dataset = h5py.Dataset(h5py.h5d.create(group.id, name.encode(), h5py.h5t.STD_I16LE, space, plist))
    dataset[:] = noise()
    return dataset


def allocate_early(plist):
    plist.set_chunk((2, 16, 16))
    plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)


GZIP = {"compression": "gzip", "shuffle": True}
STORAGE = {
    "contiguous": {"dtype": ">f8"},
    "half": {"dtype": "f2"},
    "wide": {"dtype": "i8", "chunks": (2, 16, 16), "fletcher32": True, **GZIP},
    "one_chunk": {"chunks": (3, 38, 45)},
    "one_filtered_chunk": {"chunks": (3, 38, 45), **GZIP},
    "many_chunks": {"chunks": (1, 1, 2), "dtype": ">i2"},
    "many_filtered_chunks": {"chunks": (1, 2, 2), **GZIP},
    "growing": {"chunks": (1, 3, 2), "maxshape": (None, 38, 45)},
    "growing_east": {"chunks": (2, 5, 4), "maxshape": (3, 50, None), **GZIP},
    # The room to grow spreads few chunks over a large index, which then has pages.
    "growing_in_pages": {"chunks": (1, 8, 8), "maxshape": (None, 4000, 4000), **GZIP},
    "growing_twice": {"chunks": (1, 1, 1), "maxshape": (None, None, 45), "dtype": "u1"},
    "growing_twice_filtered": {"chunks": (1, 4, 4), "maxshape": (None, None, None), **GZIP},
    "lzf": {"chunks": (2, 20, 20), "compression": "lzf"},
    "zstd": {"chunks": (2, 20, 20), **hdf5plugin.Zstd()},
    "blosc": {"chunks": (2, 20, 20), **hdf5plugin.Blosc()},
}


def write_h5py(path, **options):
    with h5py.File(path, "w", **options) as file:
        add_scales(file)
        for name, settings in STORAGE.items():
            settings = {"dtype": "f4", **settings}
            attach(file.create_dataset(name, data=noise(), **settings), file)
            sparse = file.create_dataset(f"sparse_{name}", (3, 38, 45), fillvalue=111, **settings)
            sparse.attrs["_FillValue"] = sparse.dtype.type(111)
            sparse[2, 30:, 7:20] = 5
            attach(sparse, file)
        attach(low_level(file, "compact", lambda plist: plist.set_layout(h5py.h5d.COMPACT)), file)
        attach(low_level(file, "implicit", allocate_early), file)
        # These need a heap of several levels, and the last is too large for its blocks.
        file["half"].attrs.update({f"note{i}": np.bytes_("x" * 2000) for i in range(400)})
        file["half"].attrs.update({"history": np.bytes_("x" * 20_000), "scale_factor": 0.5})


def write_netcdf(path, format):
    with netCDF4.Dataset(path, "w", format=format) as file:
        add_axes(file, unlimited=True)
        file.history = "x" * 100_000
        wide = format in ("NETCDF4", "NETCDF3_64BIT_DATA")
        for dtype in ["i1", "i2", "i4", "f4", "f8", *(["u1", "u2", "u4", "i8", "u8"] if wide else [])]:
            variable = file.createVariable(dtype, dtype, DIMS, compression="zlib", fletcher32=True)
            variable[:] = noise()
        file.createVariable("fixed", "i2", ("lon", "lat"))[:] = noise((45, 38))
        # Only the library's default fill value marks what was not written.
        file.createVariable("unfinished", "f4", DIMS)[0] = noise()[0]

        def add(name, dtype, values, fill_value=None, **attributes):
            variable = file.createVariable(name, dtype, DIMS, fill_value=fill_value)
            variable.setncatts(attributes)
            variable.set_auto_maskandscale(False)
            variable[:] = values.astype(dtype)

        packing = {"scale_factor": np.float32(0.01), "add_offset": np.float32(273.15)}
        add("packed", "i2", noise(), 7, missing_value=np.int16([8, 9]), **packing)
        add("ranged", "i2", noise(), valid_range=np.int16([10, 90]), **packing)
        add("at_least", "f4", noise() / 10, valid_min=np.float32(1.1))
        add("at_most", "i1", noise(), valid_max=np.int8(50))
        add("unsigned", "i1", noise(dtype="i2") + 156, -1, _Unsigned="true", valid_range=np.int8([0, -6]))


def write_xarray(path, engine, **options):
    dataset = cube(v=(DIMS, np.where(noise() > 90, np.nan, noise())), w=(DIMS[::-1], noise().T))
    dataset.v.encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1, "zlib": True}
    dataset.sortby("lat").to_netcdf(path, engine=engine, unlimited_dims=["time"], **options)


WRITERS = {
    "h5py-earliest.h5": lambda path: write_h5py(path, libver="earliest", userblock_size=1024),
    "h5py-v110.h5": lambda path: write_h5py(path, libver=("v110", "v110"), track_order=True),
    "h5py-latest.hdf5": lambda path: write_h5py(path, libver="latest"),
    "cdf1.nc": lambda path: write_netcdf(path, "NETCDF3_CLASSIC"),
    "cdf2.nc": lambda path: write_netcdf(path, "NETCDF3_64BIT_OFFSET"),
    "cdf5.nc": lambda path: write_netcdf(path, "NETCDF3_64BIT_DATA"),
    "netcdf4.nc4": lambda path: write_netcdf(path, "NETCDF4"),
    "netcdf4-classic.nc": lambda path: write_netcdf(path, "NETCDF4_CLASSIC"),
    "xarray-netcdf4.nc": lambda path: write_xarray(path, "netcdf4"),
    "xarray-h5netcdf.nc": lambda path: write_xarray(path, "h5netcdf"),
}


def era5(day):
    """As the Climate Data Store delivers it."""
    times = np.datetime64(day, "ns") + np.arange(3) * np.timedelta64(1, "h")
    coordinates = {
        "number": 0,
        "valid_time": times,
        "pressure_level": [850.0, 500.0],
        "latitude": LAT,
        "longitude": LON,
        "expver": ("valid_time", ["0001", "0001", "0005"]),
    }
    values = noise((3, 2, 38, 45)) + int(day[-2:])
    dataset = xr.Dataset({"u": (list(coordinates)[1:5], values)}, coordinates)
    dataset.valid_time.encoding = {"units": "seconds since 1970-01-01", "dtype": "i8"}
    dataset.u.encoding = {"zlib": True}
    return dataset


def cmip6(year, experiment):
    """A Gaussian grid, with bounds, a calendar without leap years and a scalar height."""
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))
    days = np.array([15.5, 45.0]) + 365 * (year - 1850)
    time = {"units": "days since 1850-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    variables = {
        "tas": (DIMS, noise((2, 32, 64)) + year),
        "time_bnds": (("time", "bnds"), days[:, None] + [-14, 14]),
        "lat_bnds": (("lat", "bnds"), lat[:, None] + [-2, 2]),
    }
    coordinates = {
        "time": ("time", days, time),
        "lat": ("lat", lat, {"bounds": "lat_bnds"}),
        "lon": np.arange(64) * 5.625,
        "height": 2.0,
    }
    return xr.Dataset(variables, coordinates, {"experiment_id": experiment})
