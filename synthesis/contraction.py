"""A gain and a common quadratic Lyapunov function: F P Fᵀ ⪯ rate² P − β I for every closed loop F."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from certify.dynamics import closed_loop
from certify.errors import Rejected
from certify.exact import ONE, Matrix, Rational, identity
from certify.problem import Problem
from certify.rules.contraction import check_contraction
from certify.rules.definite import violating_direction
from synthesis.describe import Witness
from synthesis.draft import as_proof
from synthesis.families import Family, plant
from synthesis.lmi import ATTEMPTS, Attempt, Quadratic, solve_robust, value_of
from synthesis.lyapunov import gramian, input_units, scaled_lqr
from synthesis.numeric import (
    Array,
    below,
    exactly,
    floats,
    lost_digits,
    root,
    short_definite,
    short_matrix,
    spectral_radius,
)
from synthesis.text import matrix_text, to_float, to_text


@dataclass(frozen=True)
class Contraction:
    """With a `decay`, F P Fᵀ ⪯ decay² P ⪯ P − β I; without, F P Fᵀ ⪯ P − β I."""

    K: Matrix
    P: Matrix
    beta: Rational
    decay: Rational | None
    witness: list[Witness]

    def claim(self) -> Witness:
        stated = {"P": matrix_text(self.P), "beta": to_text(self.beta)}
        return stated if self.decay is None else stated | {"decay": to_text(self.decay)}

    def factor(self) -> float:
        """A bound on ‖F‖ in the norm of P⁻¹."""
        if self.decay is not None:
            return to_float(self.decay)
        return float(np.sqrt(max(1 - to_float(self.beta) / np.linalg.eigvalsh(floats(self.P))[-1], 0)))


def loop_of(problem: Problem, model: Array, K: Array) -> Array:
    """A + B K, for one model or a stack."""
    n = problem.n
    return np.asarray(model[..., :n] + model[..., n : n + problem.m] @ K)


def short_gain(K: Array, frame: Array, digits: int) -> Matrix:
    """Rounded so that each input, on the ellipsoid `frame`, keeps `digits` digits."""
    sizes = np.linalg.norm(frame, axis=1)
    largest = (np.abs(K) * sizes).max(axis=1, initial=0)
    return short_matrix(K, digits + lost_digits(frame / sizes[:, None]), np.outer(largest + 1e-300, 1 / sizes))


def _expected_gain(problem: Problem, nominal: Array, rate: float) -> Array | None:
    n = problem.n
    A, B = nominal[:, :n] / rate, nominal[:, n : n + problem.m] / rate
    reachable = gramian(A / (2 * max(spectral_radius(A), 0.5)), B @ B.T)
    frames = (np.eye(n), np.diag(np.linalg.norm(root(reachable, 1e-12), axis=1)))
    return next((K for frame in frames if (K := scaled_lqr(A, B, frame, 1e-2)) is not None), None)


def _solve(
    problem: Problem, family: Family, K: Matrix | None, expected: Array, decay: Rational | None, attempt: Attempt
) -> Contraction | bool:
    """A candidate; or else whether another attempt may do better."""
    n, m, rate = problem.n, problem.m, 1.0 if decay is None else to_float(decay)
    lift = floats(closed_loop(problem, Matrix(m, n)))
    to_input = np.eye(len(lift))[:, 2 * n : 2 * n + m]
    lift = lift + to_input @ expected
    guess = gramian(plant(family.nominal) @ lift / rate, np.eye(n))
    size = np.linalg.norm(guess, 2)
    frame = root(guess / size, 1e-14)
    inverse, lifted = np.linalg.inv(frame), lift @ frame / rate
    P, beta = cp.Variable((n, n), symmetric=True), cp.Variable()
    N = P - beta * (inverse @ inverse.T / size)
    if K is None:
        units, Y = input_units(family.nominal[:, n : n + m], frame), cp.Variable((m, n))
        quadratic = Quadratic(N, frame, lifted, lambda T: 0, (lifted @ P + (to_input * units / rate) @ Y, P))
    else:
        quadratic = Quadratic(N, frame, lifted, lambda T: (T @ lifted) @ P @ (T @ lifted).T)
    # The second bound only matters where units differ so much that P ⪯ I leaves a direction all but free.
    constraints = [frame @ P @ frame.T << np.eye(n), cp.trace(P) <= 1e4 * n, P >> attempt.margin * np.eye(n)]
    parts = solve_robust(cp.Maximize(beta), constraints, family, [quadratic], attempt.margin, attempt.solver)
    if parts is None:
        return True
    if value_of(beta) <= 0:
        return False
    scaled = value_of(P)
    if K is None:
        change = units[:, None] * np.linalg.solve(scaled, value_of(Y).T).T @ inverse
        K = short_gain(expected + change, frame @ root(scaled), attempt.digits - 1)
    exact = short_definite(frame @ scaled @ frame.T, attempt.digits)
    least = (
        to_float(1 - decay**2) / np.linalg.norm(inverse.T @ np.linalg.inv(root(scaled)).T, 2) ** 2 * 0.999
        if decay is not None
        else float(value_of(beta)) / size
    )
    witness = [parts[0].witness(attempt.digits, rate**2)] * len(family.cases)
    return Contraction(K, exact, below(exactly(least), 6), decay, witness)


def _holds(problem: Problem, family: Family, found: Contraction) -> bool:
    fallen = found.P - identity(problem.n) * found.beta
    N = fallen if found.decay is None else found.P * found.decay**2
    try:
        check_contraction(family.cases, closed_loop(problem, found.K), found.P, N, "APA'", as_proof(found.witness))
    except Rejected:
        return False
    return violating_direction(fallen - N) is None


def find_contraction(
    problem: Problem, family: Family, K: Matrix | None, decay: Rational | None = None
) -> Contraction | None:
    """Maximise β under P ⪯ I, over K too unless it is given. The checker's rule has accepted what is returned."""
    rate = to_float(ONE if decay is None else decay)
    expected = _expected_gain(problem, family.nominal, rate) if K is None else floats(K)
    if expected is None or spectral_radius(loop_of(problem, family.nominal, expected)) >= rate:
        return None
    for attempt in ATTEMPTS:
        found = _solve(problem, family, K, expected, decay, attempt)
        if found is False:
            return None
        if isinstance(found, Contraction) and _holds(problem, family, found):
            return found
    return None
