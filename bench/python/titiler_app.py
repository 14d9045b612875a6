"""TiTiler's COG and Zarr routes, with no middleware to slow them."""

from fastapi import FastAPI
from titiler.core.factory import TilerFactory
from titiler.xarray.factory import TilerFactory as XarrayTilerFactory

app = FastAPI()
app.include_router(TilerFactory(router_prefix="/cog").router, prefix="/cog")
app.include_router(XarrayTilerFactory(router_prefix="/zarr").router, prefix="/zarr")
