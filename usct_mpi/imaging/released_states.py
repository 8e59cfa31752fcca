"""Reading the states in checkpoints of release 0.1, in which each method had its own names."""

from usct_mpi.imaging.task import State
from usct_mpi.operators.rays.loss import FASTEST_FALL


def upgraded(state: State, levels: int) -> State:
    """The state with today's names, for a method that now has this many `levels`."""
    if "level" in state:
        return state
    if "stages_done" in state:
        # The levels may now reach higher frequencies, so one that was begun, or the last, is fitted anew.
        done = state["iterations_in_stage"] == 0 and state["stages_done"] < levels
        level = min(state["stages_done"] - done, levels - 1)
        return state | {"level": level, "done": done, "iterations_in_level": 0}
    if "number" in state:
        counts = dict.fromkeys(("iteration", "iterations_in_level"), state["number"])
        return state | counts | {"level": 0, "done": False, "unknown": state["x"]}
    # Gauss-Newton kept the loss's scale from after its last update, which a resumed run repeats.
    return state | {
        "level": 0 if state["coarse"] else levels - 1,
        "iterations_in_level": state["iteration"],
        "scale": state["scale"] / FASTEST_FALL,
    }
