"""From measured fields to those of ideal elements, up to one complex strength for each source.

All arrays are (transmitters, receivers) at one frequency, and zero where a pair is not used.
"""

import numpy as np

from usct_mpi.core.estimate_checks import check_not_swapped
from usct_mpi.kernels.waves.strengths import quotient, row_power, strengths

_GAIN_SWEEPS = 30
_DEAD_GAIN = 0.05
# Phases that scatter by 0.05 radians lose this much coherence, which says nothing of an object.
_SLIGHT_INCOHERENCE = 1e-3


def agreements(water: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """From 0 to 1: how well the phases of each row agree with water's, but for a constant."""
    products = measured * water.conj()
    return quotient(abs(products.sum(1)), abs(products).sum(1))


def coherence(water: np.ndarray, measured: np.ndarray) -> float:
    """The mean of the `agreements` of the rows that hold anything."""
    agreement = agreements(water, measured)
    return float(quotient(agreement.sum(), np.count_nonzero(agreement)))


def calibrated(
    total: np.ndarray, incident: np.ndarray, water: np.ndarray, offset: np.ndarray, crossing: np.ndarray
) -> np.ndarray:
    """water + (total − incident) / gain, where `incident` is the measurement that `water` models.

    `offset` is each pair's distance from the middle of the array, as a share of its radius. The gain is a
    product of one factor for each element. A pair `crossing` the field of view hears its scattered wave
    from the direction of the direct one. Its gain is therefore its own ratio incident / water, which also
    removes errors of position and directivity. A ratio far from the product is noise, and is not used.
    """
    in_scan, in_water_shot = (1 - coherence(water, each) + _SLIGHT_INCOHERENCE for each in (total, incident))
    check_not_swapped(in_scan, in_water_shot, "fields and incident_fields")
    gain = _element_gains(incident, water, offset)
    ratio = quotient(incident, water)
    own = crossing & (abs(ratio) > 0.3 * abs(gain)) & (0.3 * abs(ratio) < abs(gain))
    gain = np.where(own, ratio, gain)
    return np.where(gain != 0, water + quotient(total - incident, gain), 0)


def _element_gains(incident: np.ndarray, water: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """A gain for each receiver too, if that explains most of what the sources' gains alone do not."""
    wide = (offset < 0.7) & (incident != 0)
    model, measured = water * wide, at_power(incident * wide, water)
    unexplained = np.linalg.norm(strengths(model, measured) * model - measured)
    receivers = _receiver_gains(model, measured)
    fitted = strengths(model * receivers, measured) * model * receivers
    overdetermined = np.median(wide.sum(0)) >= 8
    if overdetermined and np.linalg.norm(fitted - measured) < 0.7 * unexplained:
        receivers = receivers * alive(abs(receivers))
        return strengths(model * receivers, incident) * receivers
    ahead = np.where(incident != 0, offset, np.inf)
    facing = (ahead < ahead.min(1, keepdims=True) + 0.03) & (incident != 0)
    return strengths(water * facing, incident) * np.ones(water.shape[1])


def _receiver_gains(model: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Alternating least squares for measured ≈ aᵢ bⱼ model, growing outwards from one source.

    That start lets no phase wind around the ring, which would be a false minimum.
    """
    sources = np.zeros((len(model), 1), complex)
    sources[np.argmax(np.count_nonzero(model, axis=1))] = 1
    for _ in range(_GAIN_SWEEPS):
        receivers = strengths((model * sources).T, measured.T)[:, 0]
        sources = strengths(model * receivers, measured)
    return receivers


def alive(gains: np.ndarray) -> np.ndarray:
    """Which elements are not dead."""
    return gains > _DEAD_GAIN * np.median(gains[gains > 0]) if gains.any() else gains > 0


def at_power(measured: np.ndarray, water: np.ndarray) -> np.ndarray:
    """`measured` with every source scaled to the strength of `water`, so that all count alike."""
    return measured * np.sqrt(quotient(row_power(np.where(measured != 0, water, 0)), row_power(measured)))
