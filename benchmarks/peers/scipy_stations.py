"""Prints the stations that most others within 1.5 km disagree with, found with a cKDTree."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np

EARTH_RADIUS_M = 6_371_008.8

stations = [json.loads(line) for line in Path(sys.argv[1]).read_text().splitlines()]
lat, lon, value = (np.array([s["attrs"][a] for s in stations]) for a in ("lat", "lon", "value"))
lat, lon = np.radians(lat), np.radians(lon)
points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
tree = importlib.import_module("scipy.spatial").cKDTree(points)
# starclean rounds a distance to the millimetre.
pairs = tree.query_pairs(2 * np.sin(1500.0005 / EARTH_RADIUS_M / 2), output_type="ndarray")
against = np.where(abs(value[pairs[:, 0]] - value[pairs[:, 1]]) <= 3, -1, 1)
votes = np.bincount(pairs.ravel(), np.repeat(against, 2), len(stations))
print("\n".join(stations[number]["id"] for number in np.flatnonzero(votes > 0)))
