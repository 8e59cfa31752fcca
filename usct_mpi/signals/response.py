"""The scanner's response at one frequency, and taking it out of what was measured.

All tables are relative to the field between points in water, so ideal elements give their faces' directivity.
"""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.scan import Scan
from usct_mpi.signals import pairs
from usct_mpi.signals.calibration import Calibration

# A direct wave under this share of the strongest is near a null of the faces.
_NEAR_NULL = 0.3
# Pairs that get less than this share of what their faces should give are too unlike the model.
_LEAST_FIDELITY = 0.4
# The elements' responses differ by about this share, once their gains and delays are known.
_RESPONSE_SPREAD = 0.07


@dataclass(frozen=True)
class Response:
    """`gains` is the product of the two elements' responses, and NaN for a pair that is of no use.

    `direct` is the wave through water once they are divided out, and `ideal` is that of ideal elements.
    """

    gains: np.ndarray
    direct: np.ndarray
    ideal: np.ndarray

    def removed_from(self, measured: np.ndarray) -> np.ndarray:
        """ideal + (measured / gains − direct) × ideal / direct.

        What an object scatters forward leaves and arrives much as the direct wave does, so it gets the same
        correction. Near a null it comes from other directions, so there the last factor fades to 1.
        """
        power = np.abs(self.ideal) ** 2
        floor = np.maximum(_NEAR_NULL**2 * np.quantile(power, 0.95) - power, 0)
        correction = (self.ideal * self.direct.conj() + floor) / (np.abs(self.direct) ** 2 + floor)
        fidelity = np.sqrt(np.nan_to_num((np.abs(self.direct) ** 2 + floor) / (power + floor)))
        fields = self.ideal + (measured / self.gains - self.direct) * correction
        return np.where(fidelity > _LEAST_FIDELITY * np.quantile(fidelity, 0.95), fields, np.nan)


def response_in_water(measured: np.ndarray, ideal: np.ndarray, scan: Scan) -> Response:
    """From a water shot: a factor for each element, and any smooth directivity beyond the faces'."""
    gains = np.outer(*pairs.complex_factors(measured, ideal))
    gains[gains == 0] = np.nan
    beyond = pairs.systematic(measured / gains - ideal, scan.transmitters, scan.receivers)
    return Response(gains, ideal + beyond, ideal)


def response_beside_object(
    measured: np.ndarray, ideal: np.ndarray, calibration: Calibration, scan: Scan
) -> Response:
    """With no water shot: one pulse for all, and each element's gain, refined on the pairs beside it."""
    gains = np.outer(*calibration.gains) + 0j
    gains[gains == 0] = np.nan
    beside = np.where(calibration.in_water, measured / gains, np.nan)
    if not np.isfinite(beside).any():
        beside = measured / gains
    weights = np.abs(ideal) ** 2 * np.isfinite(beside)
    pulse = np.nansum(beside * ideal.conj()) / max(weights.sum(), 1e-30)
    gains, beside = gains * pulse, beside / pulse

    # Each element's factor is drawn toward 1, as far as the pairs' scatter leaves it uncertain.
    residual = np.nan_to_num(beside - ideal)
    prior = (np.abs(residual) ** 2).sum() / max(np.count_nonzero(weights), 1) / _RESPONSE_SPREAD**2
    for axis in (1, 0):
        change = (residual * ideal.conj()).sum(axis, keepdims=True) / (
            weights.sum(axis, keepdims=True) + prior + 1e-30
        )
        gains, residual = gains * (1 + change), residual - change * ideal * (weights > 0)

    # Only a large loss, as from a directivity that the faces lack, stands out from the scattered wave.
    beyond = pairs.local_mean(beside - ideal, scan.transmitters, scan.receivers, (3, 3))
    gains[np.isnan(Response(gains, ideal + np.nan_to_num(beyond), ideal).removed_from(gains))] = np.nan
    return Response(gains, ideal, ideal)
