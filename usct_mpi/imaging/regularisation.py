"""From the name of a prior to its penalty, its rule for Gauss-Newton steps, and the scale of its weight."""

import logging
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.imaging import defaults
from usct_mpi.imaging.rays.domain import element_pitch
from usct_mpi.imaging.task import State, Task
from usct_mpi.parallel.layout import Layout
from usct_mpi.priors.custom import CustomPrior, DenoisingPrior
from usct_mpi.priors.l1 import L1
from usct_mpi.priors.laplacian import Laplacian
from usct_mpi.priors.penalty import Penalty
from usct_mpi.priors.public import Denoiser
from usct_mpi.priors.tikhonov import Tikhonov
from usct_mpi.priors.tv import TotalVariation
from usct_mpi.solvers import smooth_steps
from usct_mpi.solvers.newton_system import StepRule
from usct_mpi.solvers.proximal import ProximalStep

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Regularisation:
    """`pull` is x·∇R for one slice of a typical breast.

    `fixed_weight` is the automatic weight where that is a plain factor, and no balance against the data.
    With no penalty to hold it, the image takes up noise step by step, so such a run `stops_early`.
    """

    penalty: Penalty
    pull: float = 1.0
    rule: StepRule = field(default_factory=StepRule)
    fixed_weight: float | None = None
    stops_early: bool = False

    @property
    def typical_pull(self) -> float:
        """x·∇R for as much of a typical breast as the domain holds."""
        grid = self.penalty.domain.grid
        return self.pull * (1.0 if grid.ndim == 2 else grid.shape[0] * self.penalty.spacing[0])


def regularisation(
    task: Task, layout: Layout, domain: Domain, start: np.ndarray, state: State | None = None
) -> Regularisation:
    """The task's, for a solver that begins at the part `start`, perhaps from a `state`. Collective."""
    name, place = task.settings.prior, (layout, domain)
    pull, nothing = defaults.TYPICAL_PULL.get(name, 1.0), Penalty(*place)
    match name:
        case "tv":
            return Regularisation(_total_variation(*place), pull)
        case "tikhonov":
            return Regularisation(Tikhonov(*place), pull)
        case "laplacian":
            return Regularisation(Laplacian(*place), pull * (domain.width / domain.resolution) ** 3)
        case "l1":
            return Regularisation(L1(*place, defaults.L1_KNEE, defaults.L1_PULL), rule=ProximalStep())
        case "wavelet":
            from usct_mpi.priors.wavelet import Wavelet

            return Regularisation(Wavelet(*place, task.settings.wavelet, defaults.SMALLEST_EDGE), pull)
        case "dictionary" if task.settings.method == "fwi":
            return Regularisation(_sparse_fit(task, *place, start))
        case "dictionary":
            return _dictionary(task, *place, start, state or {})
        case "bayesian":
            rule: StepRule = smooth_steps.GaussianStep(_blur(task, domain))
            return Regularisation(nothing, pull, rule, stops_early=True)
        case "resolution-filling":
            rule = smooth_steps.SharpeningStep(_blur(task, domain), defaults.SHARPENING_ITERATIONS)
            return Regularisation(nothing, pull, rule, stops_early=True)
        case "lowpass":
            rule = smooth_steps.BandLimitedStep()
            return Regularisation(nothing, pull, rule, defaults.LOWPASS_OVERSAMPLING, stops_early=True)
        case "none":
            rule = smooth_steps.TruncatedStep(defaults.UNREGULARISED_ITERATIONS)
            return Regularisation(nothing, pull, rule, 0.0, stops_early=True)
    return _custom(task, *place)


def _total_variation(layout: Layout, domain: Domain) -> Penalty:
    return TotalVariation(layout, domain, defaults.SMALLEST_EDGE, defaults.SMALLEST_CONTRAST)


def _blur(task: Task, domain: Domain) -> float:
    return defaults.BLUR_IN_PITCHES * element_pitch(domain, task.scan)


def _dictionary(
    task: Task, layout: Layout, domain: Domain, start: np.ndarray, state: State
) -> Regularisation:
    from usct_mpi.priors.dictionary import SparseSynthesis
    from usct_mpi.solvers.reweighting import ReweightedStep

    assert task.dictionary is not None
    penalty = SparseSynthesis(layout, domain, task.dictionary, defaults.SMALLEST_COEFFICIENT, task.memory)
    rule = ReweightedStep(penalty)
    if "prior" in state:
        penalty.coefficients = penalty.atom_parts.from_first(state["prior"])
    else:
        rule.fit(start)
    return Regularisation(penalty, defaults.TYPICAL_PULL["dictionary"], rule)


def _sparse_fit(task: Task, layout: Layout, domain: Domain, start: np.ndarray) -> Penalty:
    """A level of long waves may have a grid that cannot show the atoms. It keeps to total variation."""
    from usct_mpi.priors.sparse.synthesis import is_too_coarse
    from usct_mpi.priors.sparse_fit import Blend, SparseFit

    assert task.dictionary is not None
    edges = _total_variation(layout, domain)
    if is_too_coarse(task.dictionary, domain.grid.spacing[0]):
        _log.info(f"A grid of {domain.grid} is too coarse to show {task.dictionary}, so this level uses tv.")
        return edges
    blend = Blend(defaults.ATOMS_FACTOR, defaults.EDGES_FACTOR, defaults.ATOMS_TOLERANCE)
    return SparseFit(edges, task.dictionary, blend, start, task.memory)


def _custom(task: Task, layout: Layout, domain: Domain) -> Regularisation:
    """Its scale is unknown, so it is weighed against total variation on an image like a breast."""
    prior, pull = task.custom_prior, defaults.TYPICAL_PULL["tv"]
    reference = _total_variation(layout, replace(domain, fade=np.inf))
    assert prior is not None
    if isinstance(prior, Denoiser):
        return Regularisation(
            DenoisingPrior(prior, reference, task.water_speed, defaults.LEAST_DENOISED_CHANGE), pull
        )
    penalty = CustomPrior(prior, reference, _like_a_breast(layout, domain), task.settings.weight is None)
    return Regularisation(penalty, pull * penalty.relative_pull)


def _like_a_breast(layout: Layout, domain: Domain) -> np.ndarray:
    """Lumps of ±3% in a disc or cylinder half as wide as the grid, with edges as sharp as data show."""
    axes = [(axis - axis.mean())[own] for axis, own in zip(domain.grid.axes[::-1], layout.box, strict=True)]
    *_, y, x = mesh = np.meshgrid(*axes, indexing="ij", sparse=True)
    radius, edge = np.ptp(domain.grid.axes[0]) / 4, max(domain.resolution, *domain.grid.spacing) / 2
    lumps = reduce(np.multiply, [np.tanh(radius / 4 * np.cos(4 * along / radius) / edge) for along in mesh])
    pattern = np.zeros(layout.part_shape)
    slowness = pattern if pattern.ndim == domain.grid.ndim else pattern[0]
    slowness[...] = 0.03 * lumps * (1 - np.tanh((np.hypot(x, y) - radius) / edge)) / 2
    return pattern
