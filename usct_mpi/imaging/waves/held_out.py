"""Which pairs the waves keep out of their fit, to be judged by."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.imaging import defaults


@dataclass(frozen=True)
class HeldOut:
    """The pairs of some `transmitters` with some `receivers`, both as masks.

    Few transmitters make them cheap to predict, and each has enough receivers to fit its strength.
    """

    transmitters: np.ndarray
    receivers: np.ndarray

    @classmethod
    def spread_over(cls, transmitters: int, receivers: int) -> "HeldOut":
        """None are held out of an array that has no pairs to spare."""
        sending, listening = np.zeros(transmitters, bool), np.zeros(receivers, bool)
        if np.all(np.greater_equal((transmitters, receivers), defaults.WAVES_HOLD_OUT_FROM)):
            every_transmitter, every_receiver = defaults.WAVES_HOLD_OUT_EVERY
            count = int(np.clip(transmitters // every_transmitter, *defaults.WAVES_HELD_OUT_TRANSMITTERS))
            sending[((np.arange(count) + 0.5) * transmitters / count).astype(int)] = True
            listening[1::every_receiver] = True
        return cls(sending, listening)

    def pairs(self, numbers: np.ndarray) -> np.ndarray:
        """A mask of shape (numbers, receivers), for the transmitters with these numbers."""
        return np.outer(self.transmitters[numbers], self.receivers)
