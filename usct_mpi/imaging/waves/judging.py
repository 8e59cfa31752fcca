"""Whether a wave image can be trusted, from how it predicts the fields."""

import logging

import numpy as np

from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.imaging import defaults
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.parallel.world import total

_log = logging.getLogger(__name__)


def held_out_scores(model: WaveModel, start: np.ndarray, end: np.ndarray) -> dict[str, float]:
    """The misfits of water and of two unknowns in a model of held-out pairs. Collective."""
    misfits = {"start": model.linearise(start).misfit, "end": model.linearise(end).misfit}
    return {
        "pairs": int(model.pairs),
        "water": model.water_misfit,
        **misfits,
        "out_of_phase": out_of_phase(model),
    }


def out_of_phase(model: WaveModel) -> float:
    """The share of the amplitude that the last `linearise` missed by over a quarter cycle. Collective."""
    opposed = amplitude = 0.0
    for predicted, measured in model.fitted():
        opposed += abs(measured[(predicted * measured.conj()).real < 0]).sum()
        amplitude += abs(measured).sum()
    opposed, amplitude = total([opposed, amplitude], model.comm).tolist()
    return float(opposed / amplitude)


def warn_of_poor_fit(misfit: float, water_misfit: float, held_out: dict[str, float] | None) -> None:
    unexplained = misfit / water_misfit
    if unexplained > defaults.POOR_FIT[0] and misfit > defaults.POOR_FIT[1]:
        _log.warning(
            f"{DO_NOT_TRUST}: it leaves {unexplained:.0%} of the scattered field unexplained. Unless that is "
            "noise, start from a ray image or a lower frequency, and check the extent, the positions and the "
            "water's speed"
        )
