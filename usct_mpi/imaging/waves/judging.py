"""Whether a wave image can be trusted, from how it predicts fields that it was not fitted to."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.core.errors import DO_NOT_TRUST, InputError
from usct_mpi.core.units import format_frequency
from usct_mpi.imaging import defaults
from usct_mpi.imaging.waves.models import MarchModels, models_of
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.operators.waves.marching import MarchModel
from usct_mpi.operators.waves.neighbours import NeighbourAverage
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import dispersed
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import Comm, total
from usct_mpi.signals.pairs import pitch

_log = logging.getLogger(__name__)

# Where a field has under this share of its shot's mean power, its phase says little.
_FAINT = 0.05


class Judge:
    """For a run on these `recordings`, which hold the rising `frequencies`. All calls are collective.

    Unknowns are this rank's parts, on the `domain` of a `band`.
    """

    def __init__(self, recordings: Recordings, frequencies: list[float], *, marched: bool) -> None:
        self._recordings, self._frequencies, self._marched = recordings, frequencies, marched

    def is_out_of_phase(self, start: np.ndarray, band: Band, domain: Domain, layout: Layout) -> bool:
        """Whether a march that fits this band from `start` might skip a cycle."""
        few = replace(band, transmitters=defaults.PHASE_CHECK_TRANSMITTERS)
        errors = self._phase_errors(MarchModels(self._recordings).build(few, domain, layout), start)
        return _mean(errors > defaults.BRIDGED_PHASE, layout.comm) > defaults.BRIDGED_FROM

    def record(
        self, start: np.ndarray, end: np.ndarray, band: Band, domain: Domain, layout: Layout
    ) -> dict[str, Any]:
        """What the image's record says of a run from `start` to `end`. A skipped cycle gets a warning."""
        record: dict[str, Any] = {}
        tests = {
            "on pairs that were kept out of the fit": lambda: self._held_out(
                start, end, band, domain, layout
            ),
            "for skipped cycles": lambda: self._skipped(end, band, domain, layout),
        }
        for name, test in tests.items():
            # No view may serve so few pairs, or a start be too wild to solve for.
            try:
                record |= test()
            except InputError as error:
                _log.warning(f"the wave image could not be tested {name}: {error}")
        return record

    def _held_out(
        self, start: np.ndarray, end: np.ndarray, band: Band, domain: Domain, layout: Layout
    ) -> dict[str, Any]:
        recordings = self._recordings.held_out()
        if recordings is None or not all(len(recordings.transmitters(each)) for each in band.frequencies):
            return {}
        every_shot = replace(band, transmitters=len(recordings.elements[0]))
        model = models_of(recordings, Shots, marched=self._marched).build(every_shot, domain, layout, 0.0)
        misfits = {"start": model.misfit_at(start), "end": model.misfit_at(end)}
        return {"held_out": {"pairs": int(model.pairs), "water": model.water_misfit, **misfits}}

    def _skipped(self, end: np.ndarray, band: Band, domain: Domain, layout: Layout) -> dict[str, Any]:
        """A delay that is wrong by a whole period fits its own frequency well, but not a lower one."""
        top, (best, most) = band.frequencies[-1], defaults.SKIP_CHECK_SHARES
        lower = min(self._frequencies, key=lambda frequency: abs(frequency / top - best))
        if not self._marched or lower > most * top or not len(self._recordings.transmitters(lower)):
            return {}
        few = replace(band, frequencies=(lower,), transmitters=defaults.PHASE_CHECK_TRANSMITTERS)
        model = MarchModels(self._recordings).build(few, domain, layout)
        # Tissue is slower at the lower frequency, but a simulation's medium may not be.
        both = [
            self._phase_errors(model, x) for x in (dispersed(end, lower / np.mean(band.frequencies)), end)
        ]
        usual = [_mean(errors, layout.comm) for errors in both]
        least = defaults.SKIP_PHASE * (1 - lower / top)
        limit = np.clip(defaults.SKIP_CONTRAST * min(usual), least, 2 * least)
        share = _mean(both[int(np.argmin(usual))] > limit, layout.comm)
        if share > defaults.MOST_SKIPPED:
            _log.warning(
                f"{DO_NOT_TRUST}: the waves have probably skipped a cycle, as {share:.1%} of the pairs are "
                f"out of phase at {format_frequency(lower)}. The fields hold nothing below "
                f"{format_frequency(self._frequencies[0])}; use a pulse with lower frequencies, or give a "
                "better start with --initial"
            )
        return {"out_of_phase": share}

    def _phase_errors(self, model: MarchModel, x: np.ndarray) -> np.ndarray:
        """For this rank's pairs, |sin| of the error. It is averaged over neighbours, which cancels noise."""
        average, sines = self._average, [np.empty(0)]
        for piece, predicted in model.predictions(x):
            product = piece.data * predicted.conj()
            power = average(piece.receivers, abs(product)) + _FAINT * abs(product).mean()
            sines.append(abs(average(piece.receivers, product.imag)) / power)
        return np.concatenate(sines)

    @cached_property
    def _average(self) -> NeighbourAverage:
        receivers = self._recordings.elements[1].centres
        return NeighbourAverage(receivers, defaults.PHASE_CHECK_SPREAD * pitch(receivers))


def _mean(values: np.ndarray, comm: Comm) -> float:
    """Over all ranks."""
    summed, count = total([values.sum(), len(values)], comm)
    return float(summed / count)


def warn_of_poor_fit(misfit: float, water_misfit: float) -> None:
    unexplained = misfit / water_misfit
    if unexplained > defaults.POOR_FIT[0] and misfit > defaults.POOR_FIT[1]:
        _log.warning(
            f"{DO_NOT_TRUST}: it leaves {unexplained:.0%} of the scattered field unexplained. Unless that is "
            "noise, start from a ray image or a lower frequency, and check the extent, the positions and the "
            "water's speed"
        )
