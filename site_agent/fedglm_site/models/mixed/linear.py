"""The linear mixed model, whose integral has a closed form.

A group's responses have the covariance σ²V, with V = W⁻¹ + ZΣZ' and Σ = ΛΛ'. For A = [X r], where r is the residual
from the fixed effects, the likelihood needs M = A'V⁻¹A and log|V|. With T = Z'V⁻¹A and Q = Z'V⁻¹Z,

    dM = −T' dΣ T            d²M = T'(dΣ Q dΣ + dΣ Q dΣ − d²Σ) T
    d log|V| = tr(Q dΣ)      d² log|V| = tr(Q d²Σ) − tr(Q dΣ Q dΣ)

M itself is summed from the residuals of A about each group's effects, so that a large group cancels nothing.
"""

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.halves import half, half_size, lower_triangle
from fedglm_common.ring.rounds import Marginal
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Layout, Summary
from fedglm_site.compute.spread import SPREADS, spread_of_each
from fedglm_site.models.mixed.sweeps import Chunk, Sweeps, added, spreads_of


def _augmented(chunk: Chunk) -> Floats:
    responses, columns = chunk
    return np.column_stack([columns[:, : -responses.z.shape[1]], responses.y - responses.fixed])


def _group_sums(chunk: Chunk) -> list[Floats]:
    """By group: Z'WA, Z'WZ and the weight."""
    members, _, _, m, z = chunk.responses
    augmented = _augmented(chunk)
    crossed = np.stack([members.products(m * each, augmented) for each in z.T], axis=1)
    return [crossed, members.products(m, chunk.responses.z_products), members.sums(m)]


def _within(chunk: Chunk, effects: Floats) -> list[Floats]:
    members, _, _, m, z = chunk.responses
    residuals = _augmented(chunk) - np.einsum("na,naj->nj", z, effects[members.groups])
    return [residuals.T @ (residuals * m[:, None]), spread_of_each([m, m * residuals[:, -1]])]


def _between(left: Floats, middle: Floats) -> Floats:
    """The sum over groups of left' middle left."""
    width = left.shape[-1]
    return left.reshape(-1, width).T @ (middle @ left).reshape(-1, width)


def linear_sums(sweeps: Sweeps, request: Marginal) -> Summary:
    factor = request.factor
    count = len(factor)
    covariance = factor @ factor.T
    crossed, squares, group_weights = added(map(_group_sums, sweeps.chunks()))
    squares = squares.reshape(-1, count, count)
    shrinking = np.eye(count) + squares @ covariance
    try:
        solved = np.linalg.solve(shrinking, np.concatenate([crossed, squares], axis=2))
    except np.linalg.LinAlgError:
        return Layout(0, {**request.layout.sums, **SPREADS}).zero(INVALID)
    t, q = solved[..., :-count], solved[..., -count:]
    within, spreads = added(_within(chunk, covariance @ t) for chunk in sweeps.chunks())
    products = [within + _between(t, covariance)]
    determinant = [np.linalg.slogdet(shrinking)[1].sum()]

    units = lower_triangle(np.eye(half_size(count)))
    moves = [unit @ factor.T + factor @ unit.T for unit in units]
    products += [-_between(t, move) for move in moves]
    determinant += [(q * move).sum() for move in moves]
    for i, j in zip(*np.tril_indices(len(units)), strict=True):
        bend = units[i] @ units[j].T + units[j] @ units[i].T
        twice = moves[i] @ q @ moves[j]
        products.append(_between(t, twice + twice.swapaxes(1, 2) - bend))
        determinant.append((q * (bend - twice)).sum())
    sums = {"products": half(np.array(products)), "determinant": np.array(determinant)}
    return Summary(NO_TRIANGLE, sums | spreads_of(request, group_weights, spreads))
