"""The anatomy of a procedural pendant breast.

The anatomy is a set of signed distances that are defined everywhere, so a seed gives the same breast on any
grid. Fat lobules are the cells of a warped Voronoi diagram. Their walls are Cooper's ligaments, and
thicken into gland around a tree of ducts that branches out from the nipple. Private lengths are in radii.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


class Tissue(NamedTuple):
    """In the units of `MAP_UNITS`."""

    sound_speed: float
    attenuation: float
    density: float


TISSUES = {
    "skin": Tissue(1570.0, 1.8, 1100.0),
    "fat": Tissue(1455.0, 0.4, 920.0),
    "gland": Tissue(1530.0, 0.75, 1040.0),
    "ligament": Tissue(1515.0, 1.2, 1100.0),
    "carcinoma": Tissue(1565.0, 1.6, 1060.0),
    "fibroadenoma": Tissue(1555.0, 0.9, 1050.0),
    "cyst": Tissue(1545.0, 0.15, 1015.0),
}
SKIN_THICKNESS = 1.5e-3
# The height, in radii, of the plane that cuts every lesion and is the 2D phantom.
LESION_PLANE = -0.4
DEEPEST = 1.5
_LOBULE = 0.2
_LIGAMENT = 0.008
# Each lesion's radius, and how ragged its edge is.
_LESIONS = {"carcinoma": (0.10, 0.018), "fibroadenoma": (0.07, 0.004), "cyst": (0.055, 0.0)}


@dataclass(frozen=True)
class Plane:
    x: np.ndarray
    y: np.ndarray
    z: float
    step: float

    def points(self) -> np.ndarray:
        return np.stack(np.broadcast_arrays(self.x, self.y[:, None], self.z), axis=-1)

    def cover(self, depth: np.ndarray) -> np.ndarray:
        """The share of each cell that lies inside a surface, from the depth of its centre below it."""
        return np.clip(0.5 + depth / self.step, 0, 1)


class _Noise:
    """A smooth random field of unit variance: plane waves within an octave of `wavelength`."""

    def __init__(self, random: np.random.Generator, wavelength: float, count: int = 96) -> None:
        lengths = wavelength * 2 ** random.uniform(-1, 1, (count, 1))
        self.waves = _unit(random.normal(size=(count, 3))) / lengths
        self.amplitudes = np.sqrt(2 / count) * np.exp(2j * np.pi * random.random(count))

    def on(self, plane: Plane) -> np.ndarray:
        """The mean over each cell, so that fine waves do not alias on a coarse grid."""
        along_x, along_y, along_z = (
            np.exp(2j * np.pi * np.outer(axis, waves)) * np.sinc(waves * plane.step)
            for axis, waves in zip((plane.x, plane.y, np.array([plane.z])), self.waves.T, strict=True)
        )
        rows = along_y * along_z * self.amplitudes
        return rows.conj().view(float) @ along_x.view(float).T


class Anatomy:
    def __init__(self, random: np.random.Generator, skin: float) -> None:
        self.skin = skin
        self.semi_axes = np.array(
            [*random.permutation([0.96, random.uniform(0.84, 0.94)]), random.uniform(1.15, 1.35)]
        )
        self.turn = np.exp(1j * random.uniform(0, np.pi))
        self.nipple = np.array([*random.uniform(-0.08, 0.08, 2), -self.semi_axes[2]])
        self.glandularity = random.uniform(0.8, 1.25)
        self.outline, self.patches, self.lace, self.grain = (
            _Noise(random, size) for size in (1.6, 0.45, 0.13, 0.05)
        )
        self.warp = [_Noise(random, 0.4) for _ in range(3)]
        self.lobules = KDTree(_scattered(random, _LOBULE))
        self.ducts = _DuctDensity(np.concatenate(list(_duct_tree(random, self.nipple))))
        angles = random.uniform(0, 2 * np.pi) + 2 * np.pi / 3 * (
            np.arange(3) + random.uniform(-0.25, 0.25, 3)
        )
        places = random.uniform(0.3, 0.55, 3) * np.exp(1j * angles)
        self.lesions = np.column_stack([places.real, places.imag, np.full(3, LESION_PLANE)])

    def paint(self, plane: Plane, water: Tissue) -> np.ndarray:
        """Each property on the plane, (properties, y, x)."""
        points = plane.points()
        depth = self._depth(points) + 0.012 * np.tanh(self.outline.on(plane))
        body = depth > -plane.step
        interior = self._interior(plane, body, points[body], depth[body])
        skin, beneath = plane.cover(depth[body]), plane.cover(depth[body] - self.skin)
        maps = np.tile(water, (*body.shape, 1))
        maps[body] = (
            np.outer(1 - skin, water)
            + np.outer(skin - beneath, TISSUES["skin"])
            + beneath[:, None] * interior
        )
        return np.moveaxis(maps, -1, 0)

    def _depth(self, points: np.ndarray) -> np.ndarray:
        """The distance below the surface: half an ellipsoid, sheared towards a round nipple."""
        sag = (points[..., 2] / self.nipple[2]) ** 2
        across = (points[..., 0] + 1j * points[..., 1] - sag * complex(*self.nipple[:2])) * self.turn
        scaled = np.stack([across.real, across.imag, points[..., 2]], axis=-1) / self.semi_axes
        level = _norm(scaled) + 1e-12
        body = (1 - level) * level / (_norm(scaled / self.semi_axes) + 1e-12)
        beside_nipple = np.minimum(points - self.nipple, [np.inf, np.inf, 0])
        return np.maximum(body, 0.085 - _norm(beside_nipple))

    def _interior(self, plane: Plane, body: np.ndarray, points: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """The properties, (points, properties), of what lies under the skin."""
        patches, lace, grain = (noise.on(plane)[body] for noise in (self.patches, self.lace, self.grain))
        warped = points + 0.022 * np.column_stack([noise.on(plane)[body] for noise in self.warp])
        wall = self._distance_to_wall(warped)
        # Gland keeps clear of the fat under the skin, except where the ducts meet at the nipple.
        clearance = np.clip((depth - 0.05) / 0.25, 0, 1)
        at_nipple = 2 * np.exp(-((_norm(points - self.nipple) / 0.16) ** 2))
        richness = self.glandularity * (self.ducts.at(warped) * clearance + at_nipple)
        gland = 0.055 * richness * (1 + 0.4 * patches) + 0.008 * lace + 0.002 * grain - 0.016 - wall
        ligament = _LIGAMENT / 2 * np.clip(0.8 + 0.6 * patches, 0, 1.5)

        values = np.tile(TISSUES["fat"], (len(points), 1))
        values[:, 0] += 2.5 * patches + 1.5 * grain
        values = _mix(
            values, TISSUES["ligament"], plane.cover(ligament - wall) - plane.cover(-ligament - wall)
        )
        share = plane.cover(gland) - plane.cover(-gland - 2 * wall)
        values = _mix(values, TISSUES["gland"], np.maximum(share, 0))
        values[:, 0] += np.maximum(share, 0) * (4 * lace + 4 * grain)
        for centre, (name, (radius, ragged)) in zip(self.lesions, _LESIONS.items(), strict=True):
            values = _mix(values, TISSUES[name], plane.cover(radius + ragged * lace - _norm(points - centre)))
        return values

    def _distance_to_wall(self, points: np.ndarray) -> np.ndarray:
        """To the wall between the two nearest lobules; a ratio that stays continuous at their corners."""
        near, _ = self.lobules.query(points, k=2)
        return (near[:, 1] ** 2 - near[:, 0] ** 2) / (2 * _LOBULE)


class _DuctDensity:
    """How close a point is to the ducts, from 0 to about 1, held on a coarse grid of its own."""

    _STEP = 0.04

    def __init__(self, ducts: np.ndarray) -> None:
        edges = np.arange(-DEEPEST, DEEPEST, self._STEP)
        density = ndimage.gaussian_filter(np.histogramdd(ducts, [edges] * 3)[0], 1.6)
        self.values = np.tanh(density / np.median(density[density > 0.05 * density.mean()]) / 1.2)

    def at(self, points: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(self.values, (points.T + DEEPEST) / self._STEP - 0.5, order=1)


def _duct_tree(random: np.random.Generator, nipple: np.ndarray) -> Iterator[np.ndarray]:
    """Points along ducts that fan out from the nipple towards the chest, forking in each generation."""
    tips = np.tile(nipple, (7, 1))
    headings = _unit(random.normal(size=tips.shape) * [0.35, 0.35, 0] + [0, 0, 1])
    headings[:, :2] -= headings[:, :2].mean(axis=0)
    for length in (0.4, 0.3, 0.25, 0.2, 0.15):
        runs = length * random.uniform(0.7, 1.3, (len(tips), 1)) * headings
        yield from (tips + part * runs for part in np.arange(0, 1, 0.02 / length))
        tips = np.repeat(tips + runs, 2, axis=0)
        headings = _unit(np.repeat(headings, 2, axis=0) + 0.35 * random.normal(size=tips.shape))


def _scattered(random: np.random.Generator, pitch: float) -> np.ndarray:
    """A jittered lattice over the breast, turned so that no row lines up with the image's."""
    axis = np.arange(-2, 2, pitch)
    lattice = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    return (lattice + pitch * random.uniform(-0.5, 0.5, lattice.shape)) @ np.linalg.qr(
        random.normal(size=(3, 3))
    )[0]


def _mix(values: np.ndarray, tissue: Tissue, share: np.ndarray) -> np.ndarray:
    return values + share[:, None] * (np.array(tissue) - values)


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / _norm(vectors)[..., None]
