"""A sound-speed image, and resampling it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from usct_mpi.core.arguments import check_number
from usct_mpi.core.errors import DO_NOT_TRUST, InputError
from usct_mpi.core.grid import Grid

MAP_UNITS = {
    "sound_speed": "m/s",
    "attenuation": "dB/(cm MHz)",
    "density": "kg/m^3",
    "coverage": "rays",
    "reflectivity": "a.u.",
    "uncertainty": "m/s",
}
WATER_DENSITY = 1000.0


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """Maps of a medium, each of shape ([nz,] ny, nx): linear between samples, and water all around.

    Args:
        sound_speed: In m/s.
        x, y, z: The samples' increasing coordinates, in m; a 2D image has no z.
        water_speed: In m/s.
        attenuation: In dB/(cm MHz); the loss is taken as proportional to frequency.
        density: In kg/m³.
        coverage: How many rays cross each sample.
        reflectivity: The strength of the echoes, in arbitrary units.
        uncertainty: One standard deviation of the sound speed's error, in m/s.
        record: How the image was made (settings, versions and checksum), in anything that JSON holds.
        history: Columns of equal length, with one row for each iteration of a reconstruction.
        stages: The earlier images of a chain, by name.

    Example:
        >>> import numpy as np, usct_mpi
        >>> x, y = np.linspace(-0.05, 0.05, 101), np.linspace(-0.04, 0.04, 81)
        >>> disc = np.hypot(x, y[:, None]) < 0.02
        >>> usct_mpi.Image(np.where(disc, 1550.0, 1500.0), x, y)
        <Image 81×101: sound_speed>
    """

    sound_speed: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray | None = None
    _: KW_ONLY
    water_speed: float = 1500.0
    attenuation: np.ndarray | None = None
    density: np.ndarray | None = None
    coverage: np.ndarray | None = None
    reflectivity: np.ndarray | None = None
    uncertainty: np.ndarray | None = None
    record: dict[str, Any] = field(default_factory=dict)
    history: dict[str, np.ndarray] = field(default_factory=dict)
    stages: dict[str, "Image"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in "xyz"[: len(self.axes)]:
            object.__setattr__(self, name, _checked_axis(name, getattr(self, name)))
        shape = tuple(len(axis) for axis in self.axes[::-1])
        for name, values in self.maps.items():
            object.__setattr__(self, name, _checked_map(name, values, shape))
        object.__setattr__(self, "water_speed", check_number("water_speed", self.water_speed))
        if not (self.sound_speed.min() > 0 and 0 < self.water_speed < np.inf):
            raise InputError("sound_speed and water_speed must be above zero; give them in m/s")

    def __repr__(self) -> str:
        return f"<Image {'×'.join(map(str, self.sound_speed.shape))}: {', '.join(self.maps)}>"

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The coordinates along x, y[, z]."""
        return (self.x, self.y) if self.z is None else (self.x, self.y, self.z)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """The maps that this image holds, by name."""
        return {name: getattr(self, name) for name in MAP_UNITS if getattr(self, name) is not None}


def image_on(grid: Grid, sound_speed: np.ndarray, water_speed: float, **extras: Any) -> Image:
    return Image(sound_speed, *grid.axes, water_speed=water_speed, **extras)


def failed_slices(image: Image) -> dict[int, str]:
    """Why each slice that could not be reconstructed, and holds water, failed."""
    reasons = image.record.get("failed_slices")
    if not isinstance(reasons, dict):
        return {}
    count = 0 if image.z is None else len(image.z)
    return {index: str(reasons[str(index)]) for index in range(count) if str(index) in reasons}


def warnings_of(image: Image) -> list[str]:
    """The warnings of the run that made the image."""
    # A record may hold anything that JSON does.
    texts = image.record.get("warnings")
    return [text for text in texts if isinstance(text, str)] if isinstance(texts, list) else []


def doubts_of(image: Image) -> list[str]:
    """Those warnings that are reasons not to trust the image."""
    return [text for text in warnings_of(image) if DO_NOT_TRUST in text]


def grid_of(image: Image) -> Grid:
    """The image's own grid if it is evenly spaced, else an even one over the same box."""
    steps: list[float] = []
    counts = []
    for axis in image.axes:
        length = axis[-1] - axis[0]
        cells = round(length / np.median(np.diff(axis))) if len(axis) > 1 else 0
        steps.append(float(length / cells) if cells else max(steps, default=1e-3))
        counts.append(cells + 1)
    return Grid(tuple(float(axis[0]) for axis in image.axes), tuple(steps), tuple(counts[::-1]))


def water_value(image: Image, name: str) -> float:
    """What the map `name` holds in water."""
    return {"sound_speed": image.water_speed, "density": WATER_DENSITY}.get(name, 0.0)


def sample(image: Image, axes: Sequence[np.ndarray], name: str = "sound_speed") -> np.ndarray:
    """One map, interpolated linearly at the coordinates x, y[, z]; water outside the image."""
    if len(axes) != len(image.axes):
        raise InputError(f"the image is {len(image.axes)}D, but a {len(axes)}D one is needed here")
    values, water = image.maps[name], water_value(image, name)
    for along, (old, new) in enumerate(zip(image.axes[::-1], axes[::-1], strict=True)):
        values = _interpolate(values, along, old, np.asarray(new, float), water)
    return values


def sampling_matrix(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The weights (new, old) with which `sample` interpolates along one axis."""
    return _interpolate(np.eye(len(old)), 0, old, new, 0.0)


def resample(image: Image, axes: Sequence[np.ndarray]) -> Image:
    """Every map at the coordinates x, y[, z]."""
    maps: dict[str, Any] = {name: sample(image, axes, name) for name in image.maps}
    return replace(image, **maps, **dict(zip("xyz", axes, strict=False)))


def plane(image: Image, z: float) -> Image:
    """The 2D image at height `z`; a 2D image is the same at every height."""
    if image.z is None:
        return image
    maps = {name: sample(image, (image.x, image.y, np.array([z])), name)[0] for name in image.maps}
    return Image(x=image.x, y=image.y, water_speed=image.water_speed, **maps)  # type: ignore[arg-type]


def _interpolate(
    values: np.ndarray, along: int, old: np.ndarray, new: np.ndarray, water: float
) -> np.ndarray:
    place = np.interp(new, old, np.arange(len(old)))
    below = place.astype(int)
    part = np.expand_dims(place - below, tuple(range(1, values.ndim - along)))
    result = values.take(below, along) * (1 - part)
    result += values.take(np.minimum(below + 1, len(old) - 1), along) * part
    # Coordinates that were stored in single precision must still count as on the edge.
    slack = 1e-6 * max(abs(old[0]), abs(old[-1]), 1e-3)
    np.moveaxis(result, along, 0)[(new < old[0] - slack) | (new > old[-1] + slack)] = water
    return result


def _checked_axis(name: str, values: Any) -> np.ndarray:
    given = np.atleast_1d(np.squeeze(values))
    axis = given.astype(float) if given.dtype.kind in "fiu" else np.empty(0)
    if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
        raise InputError(f"{name} must be a list of finite, increasing coordinates")
    return axis


def _checked_map(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape != shape:
        mend = "transpose it" if array.shape == shape[::-1] else "check x, y and z"
        raise InputError(f"{name} has shape {array.shape}, but ([z,] y, x) make {shape}; {mend}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values; put water's value there")
    return array if array.dtype.kind == "f" else array.astype(float)
