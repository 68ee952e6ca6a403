"""Adaptive Gauss–Hermite quadrature of each group's likelihood, with its exact gradient and Hessian.

With the mode v̂ and the scale S of `modes.py`, and nodes tₖ of weight ωₖ for the standard normal, a group gives

    F = log Σₖ ωₖ exp(g(v̂ + Stₖ) + |tₖ|²/2) + log|S|.

One node is Laplace's approximation. The mode and the scale move with the parameters, so as to keep

    g′(v̂) = 0   and   S'(−g″(v̂))S = I.

So the Hessian is that of the Lagrangian F + λ'g′ + ½ tr M(S'(−g″)S − I), along the first-order movements of v̂ and S.
Its multipliers λ and M make it stationary in those two, which spares their second derivatives.

The frame N = [v̂ S] takes τₖ = (1, tₖ) to node k, and Y = ΛN takes it to the effects there. In the subscripts, g is a
group, n a row, k a node, a to d are effects, s and t places in τ, and i and j parameters.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import special

from fedglm_common.arrays import Floats
from fedglm_common.glm.families import UNIVARIATE
from fedglm_common.glm.links import LINKS
from fedglm_common.halves import half, half_size, lower_triangle
from fedglm_common.ring.rounds import Marginal
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Layout, Summary
from fedglm_site.compute.spread import SPREADS, spread_of_each
from fedglm_site.models.mixed.conditional import CONDITIONALS
from fedglm_site.models.mixed.modes import Modes, find_modes
from fedglm_site.models.mixed.sweeps import Chunk, Responses, Sweeps, added, spreads_of

#: The groups' derivatives at the nodes that are held at once; and the rows' values there, which should stay in a cache.
_NUMBERS = 2**18
_CACHED = 2**15


@cache
def _nodes(points: int, effects: int) -> tuple[Floats, Floats]:
    """By node: τ, and log ω + |t|²/2."""
    places, weights = special.roots_hermitenorm(points)
    logs = np.log(weights / weights.sum()) + places**2 / 2
    nodes = np.array(list(product(range(points), repeat=effects)))
    return np.column_stack([np.ones(len(nodes)), places[nodes]]), logs[nodes].sum(axis=1)


def _paired(first: Floats, second: Floats) -> Floats:
    """By two parameters, the sum of products over all the other axes."""
    return first.reshape(-1, first.shape[-1]).T @ second.reshape(-1, second.shape[-1])


def _both_ways(matrix: Floats) -> Floats:
    return matrix + matrix.T


class _Movements(NamedTuple):
    """First derivatives by each parameter."""

    #: Of N and of Y: by group, effect, place in τ and parameter.
    frame: Floats
    effects: Floats
    #: Of Σ l′z at the mode: by group, effect and parameter.
    pulls: Floats


class _Integral:
    """Of one block. Its steps come in the order of `sums`, and each keeps what the later ones need."""

    def __init__(self, sweeps: Sweeps, request: Marginal, modes: Modes) -> None:
        model = request.design.model
        self._sweeps = sweeps
        self._request = request
        self._conditional = CONDITIONALS[model.link]
        self._factor = request.factor
        self._fixed_count = len(request.basis)
        self._count = count = len(self._factor)
        self._size = self._fixed_count + half_size(count)
        self._tau, self._log_weights = _nodes(request.points, count)
        #: By node, ττ' flattened.
        self._squares = np.einsum("ks,kt->kst", self._tau, self._tau).reshape(len(self._tau), -1)
        self._scales = modes.scales
        self._frame = np.concatenate([modes.places[..., None], modes.scales], axis=2)
        self._effects = np.einsum("ab,gbs->gas", self._factor, self._frame)
        #: The derivative of Λ, by its two places and parameter.
        self._factor_moves = np.zeros((count, count, self._size))
        self._factor_moves[..., self._fixed_count :] = np.moveaxis(lower_triangle(np.eye(half_size(count))), 0, 2)

    def _at_mode(self, chunk: Chunk) -> list[Floats]:
        """By group: Σ l′z, Σ l″ z c' and Σ l‴ zz' c' for the columns c, and Σ −l″. Then the deviance and spreads."""
        responses, columns = chunk
        members, _, y, m, z = responses
        model = self._request.design.model
        eta = responses.predictor(self._effects[:, :, 0])
        first, second, third = islice(self._conditional.derivatives(eta, y, m), 3)
        return [
            members.products(first, z),
            np.stack([members.products(second * each, columns) for each in z.T], axis=1),
            np.stack([members.products(third * each, columns) for each in responses.z_products.T], axis=1),
            -members.sums(second),
            UNIVARIATE[model.family].deviance(LINKS[model.link].mean(eta), y, m).sum(),
            spread_of_each([second, first]),
        ]

    def _by_nodes(self, responses: Responses, nodes: range) -> Iterator[tuple[slice, tuple[Floats, Floats, Floats]]]:
        """A few nodes at a time: their places; and by node and row η, with the responses and the weights."""
        members, fixed, y, m, z = responses
        most = max(_CACHED // len(y), 1)
        # η is linear in τ.
        by_tau = np.einsum("na,nas->sn", z, self._effects.take(members.groups, axis=0), order="C")
        by_tau[0] += fixed
        for start in range(nodes.start, nodes.stop, most):
            some = slice(start, min(start + most, nodes.stop))
            yield some, (self._tau[some] @ by_tau, y, m)

    def _at_nodes(self, responses: Responses) -> list[Floats]:
        """By group and node, how far Σ l is above its value at the mode."""
        value = self._conditional.value
        at_mode = value(responses.predictor(self._effects[:, :, 0]), responses.y, responses.weight)
        gains = (value(*rows) - at_mode for _, rows in self._by_nodes(responses, range(len(self._tau))))
        return [np.hstack([responses.membership.sums(each) for each in gains])]

    def _node_slopes(self, chunk: Chunk, nodes: range) -> list[Floats]:
        """By group, node and column c: Σ l′c."""
        responses, columns = chunk
        slopes = (next(self._conditional.derivatives(*rows)) for _, rows in self._by_nodes(responses, nodes))
        return [np.hstack([responses.membership.products_of_each(each, columns) for each in slopes])]

    def _padded(self, by_fixed: Floats) -> Floats:
        """With zeros for θ, after the fixed columns."""
        padded = np.zeros((*by_fixed.shape[:-1], self._size))
        padded[..., : self._fixed_count] = by_fixed[..., : self._fixed_count]
        return padded

    def _along(self, by_column: Floats, moved_effects: Floats) -> Floats:
        """From sums that end in a column, to the same with the movement of η in that column's place."""
        return np.asarray(self._padded(by_column) + by_column[..., self._fixed_count :] @ moved_effects)

    def _movements(self, pulls: Floats, bends: Floats, skews: Floats) -> _Movements:
        factor, scales, count = self._factor, self._scales, self._count
        by_factor = np.einsum("abi,gbs->gasi", self._factor_moves, self._frame)
        slope = factor.T @ self._along(bends, by_factor[:, :, 0]) + np.einsum("bai,gb->gai", self._factor_moves, pulls)
        mode = scales @ scales.swapaxes(1, 2) @ slope
        mode_effects = by_factor[:, :, 0] + factor @ mode
        spans = self._effects[:, :, 1:]
        moved_bends = self._along(skews, mode_effects).reshape(-1, count, count, self._size)
        turned = np.einsum("gac,gab,gbdi->gcdi", spans, bends[..., self._fixed_count :], by_factor[:, :, 1:])
        # S'(dg″)S. Its upper half, with half its diagonal, is S⁻¹dS.
        relative = np.einsum("gac,gabi,gbd->gcdi", spans, moved_bends, spans) + turned + turned.swapaxes(1, 2)
        upper = np.tri(count).T - np.eye(count) / 2
        frame = np.concatenate([mode[:, :, None], np.einsum("gac,gcdi->gadi", scales, relative * upper[..., None])], 2)
        effects = by_factor + np.einsum("ab,gbsi->gasi", factor, frame)
        return _Movements(frame, effects, self._along(bends, mode_effects))

    def _over_nodes(self, posterior: Floats, moves: _Movements) -> tuple[Floats, Floats, Floats]:
        """The posterior mean of ∇g for each group; the sum of its posterior covariances; and the mean of (Σ l′z) τ'."""
        groups = self._sweeps.groups
        means = np.zeros((groups, self._size))
        squares = np.zeros((self._size, self._size))
        pulls = np.zeros_like(self._frame)
        frame, effects = (each.reshape(groups, -1, self._size) for each in (moves.frame, moves.effects))
        most = max(_NUMBERS // (groups * (self._size + frame.shape[1])), 1)
        for start in range(0, len(self._tau), most):
            nodes = range(start, min(start + most, len(self._tau)))
            tau, weights = self._tau[nodes], posterior[:, nodes]
            (slopes,) = added(self._node_slopes(chunk, nodes) for chunk in self._sweeps.chunks())
            slopes[weights == 0] = 0  # a mean may have overflowed at such a node
            by_effects = (slopes[..., self._fixed_count :, None] * tau[:, None]).reshape(groups, len(tau), -1)
            places = np.einsum("gas,ks->gka", self._frame, tau)
            by_frame = (places[..., None] * tau[:, None]).reshape(groups, len(tau), -1)
            gradients = self._padded(slopes) + by_effects @ effects - by_frame @ frame
            weighted = gradients * weights[..., None]
            means += weighted.sum(axis=1)
            squares += _paired(weighted, gradients)
            pulls += np.einsum("gk,gkd->gd", weights, by_effects).reshape(pulls.shape)
        return means, squares - means.T @ means, pulls

    def _row_bends(self, chunk: Chunk, posterior: Floats, shift: Floats, multiplier: Floats) -> list[Floats]:
        """The Lagrangian's second derivatives through the rows: by β twice, by Y and β, and by Y twice.

        `shift` is Λλ, and `multiplier` is M.
        """
        responses, columns = chunk
        members, _, y, m, z = responses
        groups = members.groups
        places = range(1 + self._count)
        weights = np.zeros((len(places), len(places), len(z)))
        for nodes, rows in self._by_nodes(responses, range(len(self._tau))):
            _, second = islice(self._conditional.derivatives(*rows), 2)
            shares = posterior[:, nodes].T.take(groups, axis=1)
            weights += (self._squares[nodes].T @ np.where(shares > 0, shares * second, 0)).reshape(weights.shape)
        _, second, third, fourth = self._conditional.derivatives(responses.predictor(self._effects[:, :, 0]), y, m)
        spans = np.einsum("na,nab->nb", z, self._effects[:, :, 1:].take(groups, axis=0))
        multipliers = multiplier.take(groups, axis=0)
        turned = np.einsum("nab,nb->an", multipliers, spans)
        weights[0, 0] += third * np.einsum("na,na->n", z, shift.take(groups, axis=0))
        weights[0, 0] -= fourth * np.einsum("an,na->n", turned, spans) / 2
        weights[0, 1:] -= third * turned
        weights[1:, 0] = weights[0, 1:]
        weights[1:, 1:] -= second * np.moveaxis(multipliers, 0, 2)
        x = columns[:, : self._fixed_count]
        products = responses.z_products
        crossed = [[members.products(weights[0, s] * each, columns) for s in places] for each in z.T]
        within = [[members.products(weights[s, t], products) for t in places] for s in places]
        return [x.T @ (x * weights[0, 0][:, None]), np.array(crossed), np.array(within)]

    def _through_rows(self, moves: _Movements, posterior: Floats, shift: Floats, multiplier: Floats) -> Floats:
        groups, count = self._sweeps.groups, self._count
        fixed, crossed, within = added(
            self._row_bends(chunk, posterior, shift, multiplier) for chunk in self._sweeps.chunks()
        )
        effects = moves.effects.reshape(groups, -1, self._size)
        within = np.einsum("stgab->gasbt", within.reshape(*within.shape[:3], count, count))
        hessian = _paired(effects, within.reshape(groups, effects.shape[1], -1) @ effects)
        hessian += _both_ways(_paired(self._padded(np.moveaxis(crossed, 2, 0)), effects))
        hessian[: self._fixed_count, : self._fixed_count] += fixed
        return hessian

    def sums(self) -> Summary:
        factor, scales, count = self._factor, self._scales, self._count
        pulls, bends, skews, group_weights, deviance, spreads = added(map(self._at_mode, self._sweeps.chunks()))
        moves = self._movements(pulls, bends, skews)
        (gains,) = added(map(self._at_nodes, self._sweeps.responses()))
        lengths = (self._frame.swapaxes(1, 2) @ self._frame).reshape(len(gains), -1) @ self._squares.T
        logs = gains + self._log_weights - lengths / 2
        top = logs.max(axis=1, keepdims=True)
        posterior = np.exp(logs - top)
        totals = posterior.sum(axis=1, keepdims=True)
        posterior /= totals
        diagonal = np.einsum("gaa->ga", scales)
        value = (top + np.log(totals)).sum() + np.log(diagonal).sum()

        means, hessian, by_effects = self._over_nodes(posterior, moves)
        moved_scales = moves.frame[:, :, 1:]
        moved_logs = np.einsum("gaai->gai", moved_scales) / diagonal[..., None]
        score = means.sum(axis=0) + moved_logs.sum(axis=(0, 1))

        # The multipliers, from the derivatives of F by the frame.
        moments = (posterior @ self._squares).reshape(-1, count + 1, count + 1)
        by_frame = factor.T @ by_effects - self._frame @ moments
        upper = np.triu(scales.swapaxes(1, 2) @ by_frame[:, :, 1:]) + np.eye(count)
        multiplier = -upper - np.triu(upper, 1).swapaxes(1, 2)
        spans = self._effects[:, :, 1:]
        metric = (spans @ multiplier @ spans.swapaxes(1, 2)).reshape(-1, count * count)
        skew = np.einsum("gd,gda->ga", metric, skews[..., self._fixed_count :]) / 2
        adjoint = np.einsum("gab,gcb,gc->ga", scales, scales, by_frame[:, :, 0] - skew @ factor)
        shift = adjoint @ factor.T

        # Y = ΛN is a product, so the Lagrangian's slope by Y meets the movements of both.
        curvature = bends[..., self._fixed_count :]
        by_effects[:, :, 0] += np.einsum("gab,gb->ga", curvature, shift) - skew
        by_effects[:, :, 1:] -= curvature @ spans @ multiplier
        hessian += _both_ways(_paired(np.einsum("gas,abi->gbsi", by_effects, self._factor_moves), moves.frame))
        hessian += _both_ways(_paired(moves.pulls, np.einsum("abi,gb->gai", self._factor_moves, adjoint)))
        hessian += _paired(moved_scales, multiplier[:, None] @ moved_scales)
        hessian -= _paired(moves.frame, moments[:, None] @ moves.frame) + _paired(moved_logs, moved_logs)
        hessian += self._through_rows(moves, posterior, shift, multiplier)
        sums = {"deviance": np.asarray(deviance - 2 * value), "score": score, "hessian": half(hessian)}
        return Summary(NO_TRIANGLE, sums | spreads_of(self._request, group_weights, spreads))


def quadrature_sums(sweeps: Sweeps, request: Marginal) -> Summary:
    modes = find_modes(sweeps, CONDITIONALS[request.design.model.link], request.factor)
    if modes is None:
        return Layout(0, {**request.layout.sums, **SPREADS}).zero(INVALID)
    return _Integral(sweeps, request, modes).sums()
