"""From a picked scan's calibrated travel times back to the clock of its traces."""

import numpy as np

from usct_mpi.core.scan import Scan, distances, recorded


def recording_delays(scan: Scan) -> np.ndarray:
    """What the scanner adds to each travel time, (transmitters, receivers); zero if it was not calibrated."""
    distance = distances(scan.transmitters, scan.receivers)
    record = recorded(scan.record, "calibration")
    if not {"water_speed", "system_delay", "transmitter_delays", "receiver_delays"} <= record.keys():
        return np.zeros_like(distance)
    # The times are stated for the scan's water, which need not be the water that was measured.
    drift = 1 / record["water_speed"] - 1 / (scan.water_speed or record["water_speed"])
    elements = np.add.outer(record["transmitter_delays"], record["receiver_delays"])
    return np.asarray(record["system_delay"] + elements + drift * distance)
