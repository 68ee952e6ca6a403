"""The log-likelihood of a mixed model and its penalty, in the coordinates that Newton's method works in.

    ψ = (γ, t, s)      β = β₀ + Wγ      Λ = τ sinh(t)      σ² = σ₀² exp(s), for a linear model

β₀, W and σ₀ are of the fit without random effects, so γ is in its standard errors. Λ is the Cholesky factor of the
effects' covariance, for random columns of mean square 1. Its sign does not matter, so a variance of zero is an ordinary
maximum, and no boundary. τ is the standard error of one group's own effect. Above that the likelihood is nearly
quadratic in the logarithm of Λ, and below it in Λ itself.

The penalty is a log|X'WX| of the model without random effects, and −2a H(log s) where the effects' root mean square s
passes 1, for Huber's H. Both are from Sterzinger and Kosmidis (2023), who apply the second below 1 as well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from fedglm._solver.estimate import Estimate
from fedglm._solver.problem import Ask, Problem
from fedglm_common.arrays import Floats, Ints
from fedglm_common.halves import half, half_size, lower_triangle, symmetric
from fedglm_common.ring.rounds import Anchor, Bundle, Marginal, Scoring, Task
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.triangle import column_norms, invert

#: A penalty whose pull is above this, in standard errors and over √a, needs exact leverages. Under separation it is 1.
_STRONG = 0.3
#: The most that a step of length 1 changes t, s and any row's η.
_T_RADIUS, _S_RADIUS, _ETA_RADIUS = 1.0, 2.0, 3.0


class Expansion(NamedTuple):
    value: float
    gradient: Floats
    hessian: Floats

    def plus(self, other: "Expansion") -> "Expansion":
        return Expansion(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)


@dataclass(frozen=True)
class Place:
    """All that one evaluation found."""

    psi: Floats
    log_likelihood: float
    #: The likelihood with the penalty of the variances, and the penalty of the coefficients.
    main: Expansion
    jeffreys: Expansion
    #: Of the model without random effects, for the next evaluation's leverages.
    anchor: Anchor

    @property
    def total(self) -> Expansion:
        return self.main.plus(self.jeffreys)


class _Leverages(NamedTuple):
    """A round about the Jeffreys penalty, and the triangle at its β if that is known already."""

    request: Scoring
    triangle: Floats | None


@dataclass(frozen=True)
class Objective:
    #: The fit without random effects, by the same penalty.
    plain: Estimate
    #: a, or 0.
    power: float
    is_restricted: bool
    points: int
    #: B, which takes the random columns to ones of mean square 1 that are not correlated.
    loadings: Floats

    @property
    def problem(self) -> Problem:
        return self.plain.problem

    @property
    def is_linear(self) -> bool:
        return self.problem.family.is_linear(self.problem.link.name)

    @property
    def fixed(self) -> slice:
        """The places of γ in ψ."""
        return slice(len(self.problem.basis))

    @property
    def varying(self) -> slice:
        """The places of t."""
        return slice(self.fixed.stop, self.fixed.stop + half_size(len(self.loadings)))

    @property
    def size(self) -> int:
        return int(self.varying.stop + self.is_linear)

    @property
    def free(self) -> Ints:
        """The places of ψ that are fitted. A coefficient that is infinite without random effects is so with them."""
        return np.append(self.plain.point.free, np.arange(self.fixed.stop, self.size))

    @cached_property
    def unit(self) -> float:
        """σ₀, or 1."""
        return sqrt(self.plain.point.dispersion)

    @cached_property
    def whitener(self) -> Floats:
        return self.unit * self.plain.point.inverse

    @cached_property
    def tau(self) -> float:
        problem = self.problem
        root_weight = np.median(column_norms(self.plain.start.triangle) / column_norms(problem.geometry))
        return min(sqrt(problem.totals.groups / problem.totals.rows) / float(root_weight), 1.0)

    @cached_property
    def _needs_exact_leverages(self) -> bool:
        point = self.plain.point
        return float(np.linalg.norm(point.pull @ point.inverse)) > _STRONG * sqrt(self.power)

    def beta(self, psi: Floats) -> Floats:
        return self.plain.point.beta + self.whitener @ psi[self.fixed]

    def factor(self, psi: Floats) -> Floats:
        """Λ, in units of σ₀."""
        return lower_triangle(self.tau * np.sinh(psi[self.varying]))

    def with_factor(self, psi: Floats, factor: Floats) -> Floats:
        changed = psi.copy()
        changed[self.varying] = np.arcsinh(half(factor) / self.tau)
        return changed

    def covariance(self, psi: Floats) -> Floats:
        """Of the random effects, for the user's own columns."""
        root = self.unit * self.loadings @ self.factor(psi)
        return root @ root.T

    def dispersion(self, psi: Floats) -> float:
        return self.unit**2 * exp(psi[-1]) if self.is_linear else 1.0

    def length(self, step: Floats) -> float:
        """1 for a step that is as long as the quadratic model can be trusted for."""
        lengths = [np.abs(step[self.varying]).max() / _T_RADIUS]
        if self.is_linear:
            lengths.append(abs(step[-1]) / _S_RADIUS)
        else:
            lengths.append(self.problem.largest_change(self.whitener @ step[self.fixed]) / _ETA_RADIUS)
        return float(max(lengths))

    def _zero(self) -> Expansion:
        return Expansion(0.0, np.zeros(self.size), np.zeros((self.size, self.size)))

    def at(self, ask: Ask, psi: Floats, near: Place | None) -> Place | None:
        """None if a mean overflows there, or the sites withhold the round."""
        problem = self.problem
        beta = self.beta(psi)
        # A linear model's factor is relative to σ.
        shrinking = exp(-psi[-1] / 2) if self.is_linear else 1.0
        theta = shrinking * half(self.factor(psi))
        points = self.points if theta.any() else 1
        request = Marginal(problem.design, problem.basis, beta, self.whitener, self.loadings, theta, points)
        anchor = near.anchor if near else self.plain.point.anchor
        jeffreys = self._zero()
        if not self.power:
            total = ask(request)
        elif (leverages := self._leverages(ask, beta, anchor)) is None:
            return None
        else:
            of_penalty, total = ask(Bundle(problem.design, (leverages.request, request))).parts
            triangle = of_penalty.triangle if leverages.triangle is None else leverages.triangle
            if INVALID in of_penalty.flags or not np.diag(triangle).all():
                return None
            anchor = Anchor(beta, invert(triangle))
            jeffreys = self._jeffreys(psi, triangle, of_penalty.sums["adjustment"][-1], near)
        if INVALID in total.flags:
            return None
        with np.errstate(all="ignore"):
            likelihood = self._linear(total, psi[-1]) if self.is_linear else self._by_quadrature(total)
            main = self._by_psi(likelihood.plus(self._variance_penalty(theta)), psi, theta, shrinking)
        if not all(np.isfinite(each).all() for each in (*main, *jeffreys)):
            return None
        return Place(psi, likelihood.value, main, jeffreys, anchor)

    def _leverages(self, ask: Ask, beta: Floats, anchor: Anchor) -> _Leverages | None:
        """A weak penalty takes those of the point before, and so needs no round of its own."""
        problem = self.problem
        if not self._needs_exact_leverages:
            return _Leverages(replace(problem.request(Task.BOTH, beta, anchor), adjustment="jeffreys"), None)
        total = ask(problem.request(Task.INFORM, beta))
        with np.errstate(all="ignore"):
            inverse = invert(total.triangle)
        if not (np.diag(total.triangle).all() and np.isfinite(inverse).all()):
            return None
        request = problem.request(Task.ADJUST, beta, Anchor(beta, inverse))
        return _Leverages(replace(request, adjustment="jeffreys"), total.triangle)

    def _jeffreys(self, psi: Floats, triangle: Floats, adjustment: Floats, near: Place | None) -> Expansion:
        """Its Hessian would take p³ sums, so that is learnt from the gradients, by symmetric updates of rank one."""
        _, gradient, hessian = self._zero()
        gradient[self.fixed] = self.power * adjustment @ self.whitener
        if near and self._needs_exact_leverages:
            hessian = near.jeffreys.hessian
            step = np.zeros(self.size)
            step[self.fixed] = (psi - near.psi)[self.fixed]
            miss = gradient - near.jeffreys.gradient - hessian @ step
            if abs(miss @ step) > 0.01 * np.linalg.norm(miss) * np.linalg.norm(step) and step @ step > 1e-18:
                hessian = hessian + np.outer(miss, miss) / (miss @ step)
        return Expansion(2 * self.power * float(np.log(np.abs(np.diag(triangle))).sum()), gradient, hessian)

    def _variance_penalty(self, theta: Floats) -> Expansion:
        square = float(theta @ theta)
        if square <= 1 or not self.power:
            return self._zero()
        logarithm = log(square) / 2
        slope = min(logarithm, 1.0)
        weight = -2 * self.power
        _, gradient, hessian = self._zero()
        along = theta / square
        gradient[self.varying] = weight * slope * along
        bend = (float(logarithm < 1) - 2 * slope) * np.outer(along, along) + slope * np.eye(len(theta)) / square
        hessian[self.varying, self.varying] = weight * bend
        return Expansion(weight * slope * (logarithm - slope / 2), gradient, hessian)

    def _by_quadrature(self, total: Summary) -> Expansion:
        value = self.problem.totals.constant - total.number("deviance") / 2
        return Expansion(value, total.sums["score"], symmetric(total.sums["hessian"]))

    def _linear(self, total: Summary, s: float) -> Expansion:
        """By γ, θ and s. With the residual's square Q, −2ℓ = log|V| + Q/σ² + ν log 2πσ², and for REML log|X'V⁻¹X|."""
        fixed, varying = self.fixed, self.varying
        count = varying.stop - varying.start
        products, moves, bends = np.split(symmetric(total.sums["products"]) / self.unit**2, [1, 1 + count])
        determinant, slopes, curvatures = np.split(total.sums["determinant"], [1, 1 + count])
        information = products[0, fixed, fixed]
        freedom = self.problem.totals.rows - self.is_restricted * len(information)
        precision = exp(-s)

        _, gradient, hessian = self._zero()
        square = precision * products[0, -1, -1]
        gradient[fixed] = -2 * precision * products[0, fixed, -1]
        gradient[varying] = precision * moves[:, -1, -1]
        gradient[-1] = -square
        hessian[fixed, fixed] = 2 * precision * information
        hessian[varying, fixed] = -2 * precision * moves[:, fixed, -1]
        hessian[fixed, varying] = hessian[varying, fixed].T
        hessian[varying, varying] = precision * symmetric(bends[:, -1, -1]) + symmetric(curvatures)
        hessian[-1] = hessian[:, -1] = -gradient
        gradient[varying] += slopes
        gradient[-1] += freedom
        value = determinant[0] + square + freedom * (s + log(2 * pi * self.unit**2))
        if self.is_restricted:
            inverse = np.linalg.inv(information)
            relative = inverse @ moves[:, fixed, fixed]
            gradient[varying] += np.einsum("iaa->i", relative)
            hessian[varying, varying] += symmetric(np.einsum("ab,iab->i", inverse, bends[:, fixed, fixed]))
            hessian[varying, varying] -= np.einsum("iab,jba->ij", relative, relative)
            # As lme4 does, it takes the determinant for the user's own columns.
            to_user = np.diag(self.plain.point.inverse) / self.problem.basis.scale
            value += np.linalg.slogdet(information)[1] - 2 * np.log(np.abs(to_user)).sum()
        return Expansion(self.problem.totals.constant - value / 2, -gradient / 2, -hessian / 2)

    def _by_psi(self, by_theta: Expansion, psi: Floats, theta: Floats, shrinking: float) -> Expansion:
        """The chain rule for θ = τ sinh(t) exp(−s/2)."""
        varying = self.varying
        value, gradient, hessian = by_theta
        slopes = shrinking * self.tau * np.cosh(psi[varying])
        pull = gradient[varying]
        jacobian = np.eye(self.size)
        jacobian[varying, varying] = np.diag(slopes)
        bends = np.zeros_like(hessian)
        bends[varying, varying] = np.diag(pull * theta)
        if self.is_linear:
            jacobian[varying, -1] = -theta / 2
            bends[varying, -1] = bends[-1, varying] = -pull * slopes / 2
            bends[-1, -1] = pull @ theta / 4
        return Expansion(value, gradient @ jacobian, jacobian.T @ hessian @ jacobian + bends)
