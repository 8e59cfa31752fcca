"""A prior's weight by the balancing principle, which needs no noise level (Clason, Jin and Kunisch 2010)."""


def balanced_weight(weight: float, fit: float, penalty: float, bound: float, ratio: float) -> float:
    """One step towards the λ at which F(λ) = fit + λ·penalty is `ratio` times the fit (Lin et al., eq. 7-9).

    F′ is the penalty, and `bound` is an upper bound b of F. The model m(λ) = b + c₁/(c₂ + λ) matches F
    and F′ at `weight`, and the new weight solves m(λ) = ratio · fit.
    """
    room, target_room = bound - fit - weight * penalty, bound - ratio * fit
    if penalty <= 0 or room <= 0:
        return weight / 2
    if target_room <= 0:
        return weight
    c1, c2 = -(room**2) / penalty, room / penalty - weight
    return max(-c1 / target_room - c2, weight / 10)
