"""The most likely effects of each group: the maximum of g(v) = Σ l(η) − |v|²/2, where η = fixed + z'Λv.

g is concave. Newton's step is shortened by log(1 + δ)/δ, where δ bounds its change of any η. That keeps it uphill
wherever |l‴| ≤ |l″|, as under the logit and the log, and leaves its convergence quadratic.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_site.models.mixed.conditional import Conditional
from fedglm_site.models.mixed.sweeps import Responses, Sweeps, added

#: In the mode's own standard errors. The step that is this small is still taken, and leaves its square.
_TOLERANCE = 1e-7
_MOST_STEPS = 200


class Modes(NamedTuple):
    #: By group: v; and the upper triangle S whose SS' is the inverse of −g″ there.
    places: Floats
    scales: Floats


def _slopes(responses: Responses, conditional: Conditional, effects: Floats) -> tuple[Floats, Floats]:
    """By group: Σ l′z and Σ l″zz'."""
    first, second = islice(conditional.derivatives(responses.predictor(effects), responses.y, responses.weight), 2)
    return responses.membership.products(first, responses.z), responses.membership.products(
        second, responses.z_products
    )


def _scales(information: Floats) -> Floats:
    if information.shape[1] == 1:  # LAPACK would take longer over each group than its rows do
        return np.asarray(1 / np.sqrt(information))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(information)).swapaxes(1, 2) * np.tri(information.shape[1]).T)


def find_modes(sweeps: Sweeps, conditional: Conditional, factor: Floats) -> Modes | None:
    """None if the means overflow."""
    count = len(factor)
    reach = np.max([np.abs(responses.z).max(axis=0) for responses in sweeps.responses()], axis=0)
    places = np.zeros((sweeps.groups, count))
    pairs = np.kron(factor, factor)
    is_last = False
    for _ in range(_MOST_STEPS):
        effects = places @ factor.T
        pulls, bends = added(_slopes(responses, conditional, effects) for responses in sweeps.responses())
        information = np.eye(count) - (bends @ pairs).reshape(-1, count, count)
        if not np.isfinite(information).all():
            return None
        try:
            scales = _scales(information)
        except np.linalg.LinAlgError:
            return None
        if is_last:
            return Modes(places, scales)
        rotated = np.einsum("gab,ga->gb", scales, pulls @ factor - places)
        step = np.einsum("gab,gb->ga", scales, rotated)
        change = np.maximum(np.abs(step @ factor.T) @ reach, 1e-300)
        places = places + step * (np.log1p(change) / change)[:, None]
        is_last = np.abs(rotated).max() < _TOLERANCE
    return None
