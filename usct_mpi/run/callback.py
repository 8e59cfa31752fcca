"""Telling a user's function of each iteration."""

import inspect
from collections.abc import Callable
from typing import Any

from usct_mpi.core.errors import InputError, user_code
from usct_mpi.core.image import Image
from usct_mpi.imaging.task import Step
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm
from usct_mpi.run.monitoring import Display


class Callback(Display):
    """Calls `function` after each step. A rank that has none still takes part in the collective calls.

    `raised` keeps the function's exception, so that it can be raised again once all ranks have stopped.
    """

    def __init__(self, function: Callable[..., None] | None) -> None:
        if function is not None and not callable(function):
            raise InputError(f"callback must be a function, not {type(function).__name__}")
        self._function, self._misfit_name = function, function and _misfit_parameter(function)
        self.raised: BaseException | None = None

    def step(self, stage: str, step: Step, image: Callable[[], Image], comm: Comm) -> None:
        whole, misfit = image(), {self._misfit_name: step.misfit} if self._misfit_name else {}
        with together(comm), user_code("the callback"):
            try:
                if self._function:
                    self._function(stage, step.iteration, whole, **misfit)  # type: ignore[misc]
            except Exception as error:
                self.raised = error
                raise


def _misfit_parameter(function: Callable[..., Any]) -> str | None:
    """The parameter that gets the misfit: one named `misfit`, or else a fourth one without a default."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:
        return None
    fourth = [each for each in list(parameters.values())[3:4] if each.kind == each.POSITIONAL_OR_KEYWORD]
    if "misfit" in list(parameters)[3:] or (
        "misfit" in parameters and parameters["misfit"].kind == inspect.Parameter.KEYWORD_ONLY
    ):
        return "misfit"
    return next((each.name for each in fourth if each.default is each.empty), None)
