"""Towers from distances alone, coordinates alone, and maps."""

import json
import random

import pytest
from geographiclib.geodesic import Geodesic

from tests.comtrade.files import zipped
from tests.config.files import changed, load, problems

# 98 km on the ground in 40 spans, east and then north, on a line of 100 km.
CORNER = Geodesic.WGS84.Direct(45, 179.7, 90, 49e3)
STEPS = [Geodesic.WGS84.Direct(45, 179.7, 90, 2450 * n) for n in range(20)]
STEPS += [Geodesic.WGS84.Direct(CORNER["lat2"], CORNER["lon2"], 0, 2450 * n) for n in range(21)]
TOWERS = [(f"T{n}", step["lat2"], step["lon2"]) for n, step in enumerate(STEPS)]
PATH = [[lon, lat] for _, lat, lon in TOWERS]


def line(name, first="T0"):
    return changed("# line", f'towers = "{name}"\n' + (f'first_tower = "{first}"' if first else ""))


def listed(towers):
    return "Structure,Lat,Lon\n" + "".join(f"{name},{lat},{lon}\n" for name, lat, lon in towers)


def geojson(towers=(), paths=()):
    shapes = [({"OBJECTID": 1, "Tower_No": n}, "Point", [lon, lat, 250]) for n, lat, lon in towers]
    shapes += [(None, "LineString", path) for path in paths]
    features = [
        {"type": "Feature", "properties": p, "geometry": {"type": t, "coordinates": c}} for p, t, c in shapes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def kml(towers):
    point = "<Placemark><name>{}</name><Point><coordinates> {},{},0 </coordinates></Point></Placemark>"
    marks = "".join(point.format(name, lon, lat) for name, lat, lon in towers)
    head = '<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2">'
    return f"{head}<Document><Folder>{marks}</Folder></Document></kml>"


SHUFFLED = random.Random(1).sample(TOWERS, len(TOWERS))
SAME = {
    "in order.csv": listed(TOWERS),
    "from the far end.csv": listed(TOWERS[::-1]),
    "sorted as text.csv": listed(sorted(TOWERS)),
    "points.geojson": geojson(SHUFFLED),
    "with a route in pieces.json": geojson(SHUFFLED, [PATH[10:21], PATH[:11], PATH[:19:-1]]),
    "points.kml": kml(TOWERS),
    "points.kmz": kml(TOWERS),
}


@pytest.mark.parametrize("name", SAME)
def test_the_route_is_scaled_to_the_line(tmp_path, name):
    (tmp_path / name).write_text(SAME[name], encoding="utf-8-sig")
    if name.endswith(".kmz"):
        zipped(tmp_path / name, {"files/icon.png": "", "doc.kml": SAME[name]})
    config = load(tmp_path, line(name))
    towers = config.lines[0].towers
    assert ([(t.name, t.latitude, t.longitude) for t in towers], config.warnings) == (TOWERS, ())
    assert [tower.distance_km for tower in towers] == pytest.approx([2.5 * n for n in range(41)], abs=1e-3)


def test_names_and_rows_in_no_order(tmp_path):
    renamed = {name: f"S{number}" for number, (name, *_) in enumerate(SHUFFLED)}
    (tmp_path / "t.csv").write_text(listed((renamed[name], *place) for name, *place in SHUFFLED))
    towers = load(tmp_path, line("t.csv", renamed["T0"])).lines[0].towers
    assert [tower.name for tower in towers] == [renamed[name] for name, *_ in TOWERS]


def test_a_route_alone_has_a_tower_at_each_corner_and_its_direction_is_told(tmp_path):
    (tmp_path / "t.geojson").write_text(geojson(paths=[PATH[::20]]))
    config = load(tmp_path, line("t.geojson", None))
    assert [(t.name, round(t.distance_km, 3)) for t in config.lines[0].towers][1] == ("point 2", 50)
    assert '"point 1" is taken to stand at the first terminal' in config.warnings[0]


def test_distances_alone(tmp_path):
    (tmp_path / "t.csv").write_text('Tower,Distance (ft)\nT0,0\nT1,"1,250"\nT2,"328,084.0"\n')
    towers = load(tmp_path, line("t.csv", None)).lines[0].towers
    assert [(round(t.distance_km, 3), t.latitude) for t in towers] == [(0, None), (0.381, None), (100, None)]


BAD = {
    "the route is 49 km long on a line of 100 km": ("t.csv", listed(TOWERS[:21])),
    "first_tower must be at an end": ("t.csv", listed([("X", 45, 179.69), *TOWERS])),
    'has no first_tower "T0"': ("t.csv", listed(TOWERS[1:])),
    "feature 1: the latitude must be from -90 to 90": ("t.json", geojson([("T0", 4.9e6, 4.8e5)])),
    '"X" is 111 km from the route': ("t.json", geojson([*TOWERS, ("X", 44, 179.7)], [PATH])),
    "from making one route": ("t.json", geojson(TOWERS, [PATH[:5], PATH[9:]])),
    "limit of 20,000 points": ("t.json", geojson(paths=[PATH * 500])),
    "neither KML nor valid GeoJSON": ("t.json", "[" * 100_000),
    "declares a DTD or entities": ("t.kml", '<!DOCTYPE k [<!ENTITY a "aaaa">]><kml>&a;</kml>'),
    "is not valid KML": ("t.kml", kml(TOWERS)[:-9]),
    "shapefile": ("t.shp", "\0\0'\n"),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_named(tmp_path, message):
    name, text = BAD[message]
    (tmp_path / name).write_text(text)
    (problem,) = problems(tmp_path, line(name))
    assert name in problem and message in problem


def test_a_kmz_bomb_is_refused_unread(tmp_path):
    zipped(tmp_path / "t.kmz", {"doc.kml": b" " * (5 << 20)})
    assert "unzipped: is larger than the limit of 4 MiB" in problems(tmp_path, line("t.kmz"))[0]
