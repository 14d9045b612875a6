"""Every EPSG system is within 1 m of pyproj without grids, or is rejected by name.

A transformation is a datum shift and then a projection. PROJ takes 0.1 s to prepare a shift, so by
default each system's projection is compared, and each datum's shift once. With SWATH_FULL_SWEEP=1, every
system is compared from WGS 84.
"""

import json
import math
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyproj
import pytest
import rasterio.warp
from pyproj.aoi import AreaOfUse
from pyproj.database import query_crs_info

HERE = Path(__file__).parent
WORLD = AreaOfUse(-180, -90, 180, 90)
HORIZONTAL = {"PROJECTED_CRS", "GEOGRAPHIC_2D_CRS", "GEOGRAPHIC_3D_CRS", "COMPOUND_CRS"}


def project(cases):
    """Swath's answer to each (source, target, points)."""
    lines = "".join(f"{json.dumps(case)}\n" for case in cases)
    output = subprocess.check_output(["node", HERE / "project_points.js"], input=lines, text=True)
    return [json.loads(line) for line in output.splitlines()]


def places_in(area):
    width = area.east - area.west + (360 if area.east < area.west else 0)
    return [
        ((area.west + share * width + 180) % 360 - 180, area.south + share * (area.north - area.south))
        for share in (0.5, 0.23, 0.81)
    ]


def degrees_per_unit(crs):
    return math.degrees(crs.axis_info[0].unit_conversion_factor)


def cases_of(systems):
    shifted = set()
    for system in systems:
        name = f"EPSG:{system.code}"
        crs = pyproj.CRS(name)
        if system.type.name not in HORIZONTAL or not (crs.is_geographic or crs.is_projected):
            yield "EPSG:4326", name, []
            continue
        places = places_in(system.area_of_use or WORLD)
        base = crs.geodetic_crs
        if crs.is_projected:
            meridian = math.degrees(
                base.prime_meridian.longitude * base.prime_meridian.unit_conversion_factor
            )
            unit = degrees_per_unit(base)
            own = [(((x - meridian + 180) % 360 - 180) / unit, y / unit) for x, y in places]
            yield f"EPSG:{base.to_json_dict()['id']['code']}", name, own
        if base.datum.name not in shifted or os.environ.get("SWATH_FULL_SWEEP"):
            shifted.add(base.datum.name)
            yield "EPSG:4326", name, places


def reference(source, target, points):
    """None where pyproj has no transformation either."""
    try:
        transformer = pyproj.Transformer.from_crs(source, pyproj.CRS(target).to_2d(), always_xy=True)
    except pyproj.exceptions.ProjError:
        return None
    return [transformer.transform(*point) for point in points]


def newer_reference(source, target, points):
    """EPSG revises its datum shifts. rasterio has a later database than pyproj."""
    return list(zip(*rasterio.warp.transform(source, target, *zip(*points, strict=True)), strict=True))


def code_in_2d(name):
    return f"EPSG:{pyproj.CRS(name).to_2d().to_epsg()}"


def metres_off(target, ours, theirs):
    crs = pyproj.CRS(target)
    unit = crs.axis_info[0].unit_conversion_factor * (6_378_137 if crs.is_geographic else 1)
    pairs = [(a, b) for a, b in zip(ours, theirs, strict=True) if math.isfinite(b[0])]
    return max((math.inf if None in a else math.dist(a, b) * unit for a, b in pairs), default=0)


def test_every_epsg_system_is_placed_or_rejected_by_name():
    systems = sorted(query_crs_info("EPSG", allow_deprecated=True), key=lambda s: (s.deprecated, int(s.code)))
    cases = list(cases_of(systems))
    with ThreadPoolExecutor() as pool:
        answers = pool.submit(project, cases)
        expected = [reference(*case) if case[2] else None for case in cases]

    placed, misplaced, refused = set(), {}, set()
    for case, ours, theirs in zip(cases, answers.result(), expected, strict=True):
        target = case[1]
        if "rejected" in ours:
            assert target in ours["rejected"] or code_in_2d(target) in ours["rejected"]
            if theirs and not pyproj.CRS(target).is_deprecated:
                refused.add(pyproj.CRS(target).geodetic_crs.name)
        elif theirs:
            placed.add(target)
            off = metres_off(target, ours["points"], theirs)
            if off > 1 and metres_off(target, ours["points"], newer_reference(*case)) > 1:
                misplaced[target] = off
    assert misplaced == {}
    assert refused == {"PZ-90.02", "PZ-90.11"}
    assert len(placed) > 6000


# An old datum, a compound system, grads from Paris, feet, northing first, reversed axes, a pole,
# a projection that ESRI writes in its own way, and a code that is not a number.
DEFINED = [5174, 7415, 4807, 27572, 2263, 31467, 2053, 3413, 5514, "IGNF:LAMB93"]


@pytest.mark.filterwarnings("ignore:You will likely lose")
@pytest.mark.parametrize("code", DEFINED)
def test_every_form_of_a_definition_is_read_as_pyproj_reads_it(code):
    crs = pyproj.CRS(code)
    texts = [
        crs.to_json(),
        crs.to_proj4(),
        *map(crs.to_wkt, ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2015", "WKT2_2019"]),
    ]
    cases = [("EPSG:4326", text, places_in(crs.area_of_use)) for text in texts]
    for case, ours in zip(cases, project(cases), strict=True):
        assert "points" in ours, ours
        assert metres_off(case[1], ours["points"], reference(*case)) < 1, case[1]
