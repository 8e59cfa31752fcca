"""The size and the focus of the elements' faces, from the direct wave's amplitudes:

    log |spectrum[f, i, j]| = a[f, i] + b[f, j] + p log distance[i, j] + log |directivity[f, i, j]|

The elements' responses a and b are free, and so is the power p, which takes up the spreading and any baffle.
Only the directivity changes with both the pair and the frequency: a wide face narrows its beam as the
frequency rises, and a tall one moves the end of its near field.
The amplitudes hardly depend on the water's speed.
"""

from dataclasses import asdict, replace
from itertools import product

import numpy as np
from scipy import optimize

from usct_mpi.core.elements import directivity, faces
from usct_mpi.core.plausibility import array_width
from usct_mpi.core.scan import Scan, distances, elements
from usct_mpi.signals.directivity import pair_kinds
from usct_mpi.signals.face_size import FaceSize

# Where the searches start: widths and heights in wavelengths, and the array's radius over the focus.
_WIDTHS = np.arange(0.3, 2.5, 0.15)
_HEIGHTS = np.geomspace(1, 20, 11)
_CURVATURES = np.arange(0.25, 2.5, 0.5)
# A focus must improve on a flat face by this many standard deviations.
_SIGNIFICANT = 4
# A width or a height is accepted if it takes this share, and this many nepers, off the misfit.
_CLEAR_SHARE, _CLEAR_NEPERS = 0.5, 0.002
# The same for a height that would make a 2D scan 3D, although its waves spread as in 2D.
_CERTAIN_SHARE, _CERTAIN_NEPERS = 0.75, 0.02
# The power p that separates the spreading of 2D waves from that of 3D ones.
_BETWEEN_2D_AND_3D = -0.75
# Beside an object, a very wide face shows only its side lobes, which no model fits closely. So a width that
# takes `_CERTAIN_NEPERS` off the misfit needs only this share.
_ROUGH_SHARE = 0.25
# In its side lobes, the directivity of a pair of faces is below this.
_SIDE_LOBES = 0.06
# Stated faces are in doubt if they leave this many nepers.
_DOUBTFUL = 0.05
# Larger residuals, in nepers, count by their size and no longer by their square.
_KNEE = 0.05
_DISTANCE_BINS = 12
_DEEPEST_NULL = 0.01
_FEWEST_AMPLITUDES = 300


class FaceFit:
    """Fits faces to `amplitudes`, (frequencies, shots, channels) with NaN where there is none.

    `pairs` lists the transmitter and the receiver of each shot and channel.
    """

    def __init__(
        self,
        scan: Scan,
        pairs: tuple[np.ndarray, ...],
        amplitudes: np.ndarray,
        wavenumbers: np.ndarray,
    ) -> None:
        self._scan, self._pairs, self._amplitudes, self._wavenumbers = scan, pairs, amplitudes, wavenumbers
        self._wavelength = 2 * np.pi / float(np.median(wavenumbers))
        self._radius = array_width(elements(scan)) / 2
        # Without a height and with one, which takes a 2D array to 3D.
        self._faces = [faces(FaceSize(0, height).on(scan)) for height in (0, 1e-9)]
        self._tried: dict[FaceSize, np.ndarray] = {}
        self._known = np.isfinite(amplitudes)
        self._logs = np.log(np.where(self._known, amplitudes, 1))
        distance = distances(scan.transmitters, scan.receivers)[pairs].reshape(amplitudes.shape[1:])
        self._spreading = self._less_responses(np.log(np.maximum(distance, 1e-6)))
        frequency, *pair = np.nonzero(self._known)
        order = np.argsort(np.argsort(distance[tuple(pair)], kind="stable"))
        self._bins = frequency * _DISTANCE_BINS + order * _DISTANCE_BINS // max(len(order), 1)

    def best(self) -> FaceSize:
        """The faces as the scan states them. What it leaves open is estimated."""
        stated = FaceSize.of(self._scan)
        if self._scan.element_size is None:
            return self.estimate(stated.focus)
        if stated.height and stated.focus is None and self._informative:
            return self._fitted([replace(stated, focus=self._radius / each) for each in _CURVATURES], "focus")
        return stated

    def estimate(self, focus: float | None = None) -> FaceSize:
        """Points, unless a width, a height or both explain the amplitudes clearly better."""
        points = FaceSize()
        if not self._is_poor(points):
            return points
        wide = self._widened(points, focus)
        gain = self.misfit(points) - self.misfit(wide)
        is_wide = gain > max(_ROUGH_SHARE * self.misfit(points), _CERTAIN_NEPERS)
        if not is_wide:
            return self._with_any_height(wide, focus)
        fit = self.in_main_lobes(wide)
        size = fit._with_any_height(wide if fit is self else fit._refined(wide, ("width",)), focus)
        return size if size.height else wide

    def _with_any_height(self, wide: FaceSize, focus: float | None) -> FaceSize:
        best, points = wide, FaceSize()
        if self._may_be_tall(wide):
            tall = self._heightened(points, focus)
            best = min(wide, tall, key=self.misfit)
            if self._is_poor(best) and self.misfit(best) < (1 - _CLEAR_SHARE / 2) * self.misfit(points):
                both = self._heightened(wide, focus) if best is wide else self._widened(tall, focus)
                if self.is_clearly_better(both, best):
                    return both
        return best if self.is_clearly_better(best, points) else points

    def in_main_lobes(self, size: FaceSize) -> "FaceFit":
        """The fit without the side lobes of this width.

        They depend on how evenly a real face moves, and a false height could make up for the difference.
        """
        kept = self._directivity(FaceSize(size.width)) > _SIDE_LOBES
        if kept[self._known].all():
            return self
        return FaceFit(self._scan, self._pairs, np.where(kept, self._amplitudes, np.nan), self._wavenumbers)

    def misfit(self, size: FaceSize) -> float:
        """The RMS, in nepers, of the residuals' trend with frequency and distance.

        Noise and an object's echoes average out of that trend, and wrong faces do not.
        """
        return self._trend_and_chance(size)[0]

    def _is_poor(self, size: FaceSize) -> bool:
        """Whether other faces could be clearly better."""
        trend, chance = self._trend_and_chance(size)
        return self._informative and trend > max(chance / (1 - _CLEAR_SHARE), chance + _CLEAR_NEPERS)

    def _may_be_tall(self, size: FaceSize) -> bool:
        """Whether a height could clearly improve on this `size`. If not, the slow search is skipped."""
        as_in_2d = self._scan.ndim == 2 and self._power(size) > _BETWEEN_2D_AND_3D
        return self._is_poor(size) and not (as_in_2d and self.misfit(size) < _CERTAIN_NEPERS)

    def _trend_and_chance(self, size: FaceSize) -> tuple[float, float]:
        """The `misfit`, and what it would be if the residuals were independent."""
        if not self._known.any():
            return 0.0, 0.0
        residuals, counts = self._residuals(size), np.bincount(self._bins)
        trend = (np.bincount(self._bins, residuals) / np.maximum(counts, 1))[self._bins]
        chance = np.std(residuals - trend) * np.sqrt(np.count_nonzero(counts) / len(residuals))
        return float(np.sqrt(np.mean(trend**2))), float(chance)

    def is_doubtful(self, size: FaceSize) -> bool:
        """Whether stated faces fit so badly that it is worth a search for others."""
        return self._is_poor(size) and (
            self.misfit(size) > _DOUBTFUL or not self.is_clearly_better(size, FaceSize())
        )

    def is_clearly_better(self, size: FaceSize, other: FaceSize) -> bool:
        """A height turns a 2D scan into a 3D one, so it needs more unless the waves also spread as in 3D."""
        before = self.misfit(other)
        gain = before - self.misfit(size)
        if (
            self._scan.ndim == 2
            and size.height
            and not other.height
            and self._power(size) > _BETWEEN_2D_AND_3D
        ):
            return gain > max(_CERTAIN_SHARE * before, _CERTAIN_NEPERS)
        return gain > max(_CLEAR_SHARE * before, _CLEAR_NEPERS)

    @property
    def _informative(self) -> bool:
        responses = self._known.any(1).sum() + self._known.any(2).sum()
        return bool(self._known.sum() - responses >= _FEWEST_AMPLITUDES)

    def _widened(self, size: FaceSize, focus: float | None) -> FaceSize:
        starts = [replace(size, width=width * self._wavelength) for width in _WIDTHS]
        others = () if not size.height else ("height",) if focus else ("height", "focus")
        return self._fitted(starts, "width", *others)

    def _heightened(self, size: FaceSize, focus: float | None) -> FaceSize:
        heights = _HEIGHTS * self._wavelength
        heights = heights[: max(np.count_nonzero(heights < 0.45 * self._radius), 1)]
        focuses = [focus] if focus else (self._radius / _CURVATURES).tolist()
        starts = [FaceSize(size.width, *each) for each in product(heights, focuses)]
        return self._fitted(starts, "height", *["focus"] * (not focus), *["width"] * bool(size.width))

    def _fitted(self, starts: list[FaceSize], *free: str) -> FaceSize:
        """Least squares in the `free` attributes. A face is flat unless a focus is significantly better."""
        if "focus" not in free:
            return self._refined(min(starts, key=self._cost), free)
        # Height and focus together have false minima.
        curved = min(
            (self._refined(start, free) for start in sorted(starts, key=self._cost)[:3]), key=self._cost
        )
        flat = self._refined(replace(curved, focus=None), tuple(name for name in free if name != "focus"))
        variance = self._cost(curved) / self._known.sum()
        return curved if self._cost(flat) - self._cost(curved) > _SIGNIFICANT**2 * variance else flat

    def _refined(self, start: FaceSize, free: tuple[str, ...]) -> FaceSize:
        if not free:
            return start

        def size(unknowns: np.ndarray) -> FaceSize:
            values = {
                name: self._radius / max(value, 1e-6) if name == "focus" else value * self._wavelength
                for name, value in zip(free, (unknowns - 1).tolist(), strict=True)
            }
            return replace(start, **values)

        largest = FaceSize(0.6 * self._radius, 0.6 * self._radius, 0.3 * self._radius)
        first, last = (np.array([self._unknown(each, name) for name in free]) for each in (start, largest))
        fit = optimize.least_squares(
            lambda unknowns: self._residuals(size(unknowns)),
            first,
            bounds=(1, np.maximum(last, 1.01 * first)),
            diff_step=0.01,
            xtol=1e-3,
            ftol=1e-3,
            max_nfev=10,
        )
        return size(fit.x)

    def _unknown(self, size: FaceSize, name: str) -> float:
        """A length in wavelengths, or the curvature; plus 1, since the fit's steps are relative."""
        if name == "focus":
            return 1 + self._radius / (size.focus or np.inf)
        return float(1 + getattr(size, name) / self._wavelength)

    def _cost(self, size: FaceSize) -> float:
        return float(np.sum(self._residuals(size) ** 2))

    def _residuals(self, size: FaceSize) -> np.ndarray:
        rest = (self._unexplained(size) - self._power(size) * self._spreading)[self._known]
        return np.asarray(rest * np.sqrt(2 / (1 + np.hypot(1, rest / _KNEE))))

    def _power(self, size: FaceSize) -> float:
        """The best p, which for ideal elements is −1/2 in 2D and −1 in 3D."""
        return float(
            np.vdot(self._spreading, self._unexplained(size)) / max(np.sum(self._spreading**2), 1e-12)
        )

    def _unexplained(self, size: FaceSize) -> np.ndarray:
        """The log amplitudes less the faces' part and the responses."""
        if size not in self._tried:
            model = np.maximum(self._directivity(size), _DEEPEST_NULL)
            self._tried[size] = self._less_responses(self._logs - np.log(model))
        return self._tried[size]

    def _directivity(self, size: FaceSize) -> np.ndarray:
        sending, listening = (replace(side, **asdict(size)) for side in self._faces[bool(size.height)])
        examples, kinds = pair_kinds(sending, listening, self._pairs, self._wavelength)
        sizes = np.abs(directivity(sending, listening, examples, self._wavenumbers))
        return np.asarray(sizes[:, kinds].reshape(self._logs.shape))

    def _less_responses(self, values: np.ndarray) -> np.ndarray:
        """`values` less the best a[f, i] + b[f, j], by alternating means; zero where nothing is known."""
        rest = values * self._known
        for axis in (2, 1) * 6:
            counts = np.maximum(self._known.sum(axis, keepdims=True), 1)
            rest -= self._known * (rest.sum(axis, keepdims=True) / counts)
        return np.asarray(rest)
