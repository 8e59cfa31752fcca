"""The prior's weight, and the point at which to stop early, from the residuals."""

import numpy as np

from usct_mpi.imaging import defaults
from usct_mpi.operators.rays.model import RayLinearisation
from usct_mpi.parallel.world import total

# Residuals are cut off at this many scales, so that a few outliers do not hide the correlation.
_CLIP = 3.0


def noise_weight(data: RayLinearisation, typical_pull: float) -> float:
    """λ = γσ²/(n·x·∇R): the balance of the Bayesian evidence (MacKay 1992).

    x is a typical breast, γ the number of unknowns that n picks resolve, and σ² the white
    part of the residuals' variance. Collective.
    """
    return _balance(data, _white_variance(data), typical_pull)


def highest_weight(data: RayLinearisation, typical_pull: float) -> float:
    """A limit for `noise_weight`, from the noise on the short paths, which miss the object.

    On a sparse array neighbouring paths do not share the object's detail. It is then taken for noise, which
    raises the weight, which keeps that detail out of the image. Collective.
    """
    model, (multiple, share) = data.model, defaults.MOST_NOISE
    mean_length = total(model.shares.sum(axis=1) @ model.water_times, model.comm)
    short = model.shares * (model.water_times < mean_length)[:, None]
    delays = model.residual(slice(None), model.water_times)
    weight, signal = total([short.sum(), np.sum(model.shares * delays**2)], model.comm)
    if not weight:
        return np.inf
    noise = multiple * model.loss.spread(data.residual, short / weight)
    return _balance(data, max(noise**2, share**2 * signal), typical_pull)


def has_few_picks(data: RayLinearisation) -> bool:
    """Whether the picks are too few to decide an image at `highest_weight`, which then does not apply."""
    return data.model.pick_count < defaults.FEWEST_PICKS_TO_LIMIT[data.model.domain.grid.ndim]


def model_error_factor(data: RayLinearisation) -> float:
    """How much stronger the prior must be, judged from a residual that `noise_weight` lowers no further.

    What is still correlated then is an error of the ray model, such as diffraction or a later arrival. It
    does not average out, and the fit has already drawn most of it into the image, so a small excess of
    correlation calls for a much larger weight. The law is empirical. Collective.
    """
    excess = max(neighbour_correlation(data) - defaults.USUAL_CORRELATION, 0)
    return min(1 + (excess / defaults.USUAL_CORRELATION) ** 2, defaults.MOST_INFLATION)


def is_overfitted(data: RayLinearisation) -> bool:
    """Whether the held-out paths are missed by far more than the fitted ones. Collective."""
    model = data.model
    shares = model.quality * (model.held_out * data.exposure)[:, None]
    weight = total(shares.sum(), model.comm)
    return (
        bool(weight)
        and model.loss.spread(data.residual, shares / weight) > defaults.OVERFIT * model.loss.scale
    )


def is_white(data: RayLinearisation) -> bool:
    """Whether no signal is left, which is alike on neighbouring paths as noise is not. Collective."""
    return neighbour_correlation(data) < defaults.WHITE_CORRELATION


def may_be_white(data: RayLinearisation) -> bool:
    """As `is_white`, or with a correlation that so few picks could show by chance. Collective."""
    chance = defaults.CHANCE_CORRELATION / data.model.pick_count**0.5
    return neighbour_correlation(data) < max(defaults.WHITE_CORRELATION, chance)


def only_noise_is_left(data: RayLinearisation, gain: float) -> bool:
    """After a step that removed the share `gain` of the cost: would more steps fit noise?

    Errors of the ray model never let the residual turn white, and then the gain decides alone. Collective.
    """
    return gain < (defaults.CLEAR_GAIN if is_white(data) else defaults.SLIGHT_GAIN)


def _white_variance(data: RayLinearisation) -> float:
    """The part of the residuals' variance that neighbouring paths do not share.

    The rest may be detail that the image still lacks, and must not keep up the weight that suppresses it.
    The correlation is fooled by outliers while the fit is poor, and by a fit that has absorbed noise. Second
    differences are fooled by neither, but miss errors that last for a few receivers; so they set the limits.
    """
    model, residual = data.model, data.residual
    variance = model.loss.scale**2 * (1 - neighbour_correlation(data))
    pairs = _neighbours(data)
    weights = np.minimum(pairs[1:], pairs[:-1])
    weight = total(weights.sum(), model.comm)
    if not weight:
        return variance
    roughness = model.loss.spread(np.diff(residual, 2, axis=0) / 6**0.5, weights / weight) ** 2
    return float(np.clip(variance, *np.multiply(defaults.ROUGHNESS_RANGE, roughness)))


def _balance(data: RayLinearisation, variance: float, typical_pull: float) -> float:
    count = data.model.pick_count
    return float(defaults.RESOLVED_BY_PICKS * count**0.75 * variance / (count * typical_pull))


def _neighbours(data: RayLinearisation) -> np.ndarray:
    """Weights for each path and the next: the exposure if they end at adjacent receivers, and else 0."""
    paths, measured = data.model.matrix.paths, data.model.shares > 0
    adjacent = (np.diff(paths.transmitter) == 0) & (np.diff(paths.receiver) == 1)
    return measured[1:] * measured[:-1] * (adjacent * data.exposure[1:])[:, None]


def neighbour_correlation(data: RayLinearisation) -> float:
    """The correlation of the residuals at adjacent receivers, on paths that meet the object. Collective."""
    model = data.model
    residual = np.clip(data.residual / model.loss.scale, -_CLIP, _CLIP)
    weights, a, b = _neighbours(data), residual[1:], residual[:-1]
    sums = total([np.sum(weights * term) for term in (1, a + b, a * b, a * a + b * b)], model.comm)
    if not sums[3]:
        return 0.0
    _, mean, product, square = sums / sums[0] / (1, 2, 1, 2)
    return float(np.clip((product - mean**2) / max(square - mean**2, 1e-12), 0, 0.99))
