"""Bounds γ on the gain ‖−A‖_V, with their witnesses."""

import math
from dataclasses import dataclass

import numpy as np

from certify.dynamics import Term, open_loop, plain
from certify.errors import Rejected
from certify.exact import ZERO, Rational, Vector, identity
from certify.problem import Problem
from certify.rules.gain import MOST_GENERATORS, check_gain_ellipsoid, unit_facets
from certify.sets import Region, read_set
from synthesis.bodies import Body
from synthesis.consistency import Consistency, Part, choose_normals, ring
from synthesis.describe import Witness, describe
from synthesis.draft import as_proof, set_text
from synthesis.enclosure import sampled_family
from synthesis.facets import distinct_rays
from synthesis.families import Family, plain_family
from synthesis.inclusion import point_count, prove_inclusion
from synthesis.numeric import Array, above, exactly, floats, root, short, short_definite, short_matrix
from synthesis.polyhedron import Empty, Unbounded
from synthesis.samples import Samples
from synthesis.text import matrix_text, to_float, to_text

DIGITS = 7
MOST_PAIRS = 5_000
MOST_COUPLED = 15
LARGEST_GAIN = 1e7
BACK_OFF = (0.0, 1e-6, 1e-4, 1e-2, 0.3)


@dataclass(frozen=True)
class GainBound:
    gamma: Rational
    witness: Witness


def gain_of(V: Region, A: Array) -> tuple[float, Array, Array]:
    """‖−A‖_V, and f and c such that it equals −fᵀA v at the point v of V farthest along c."""
    if V.Q is not None:
        factor = root(floats(V.Q))
        left, values, _ = np.linalg.svd(np.linalg.solve(factor, -A @ factor))
        facet = np.linalg.solve(factor.T, left[:, 0])
        return float(values[0]), facet, -facet @ A
    facets = np.array([floats(facet) for facet in unit_facets(V, as_proof({}))])
    heights = Body(V).support(-facets @ A)
    return float(heights.max()), facets[heights.argmax()], -facets[heights.argmax()] @ A


def least_scale(family: Family, terms: list[Term], target: Region, estimate: float) -> tuple[Rational, Witness] | None:
    """A scale near `estimate` at which the terms provably lie in the target."""
    for extra in BACK_OFF:
        scale = above(short(estimate * (1 + extra), 13), DIGITS)
        witness = prove_inclusion(family, terms, target, scale)
        if witness is not None:
            return scale, witness
    return None


def model_gain_bound(problem: Problem, family: Family, V: Region) -> GainBound | None:
    """γ for a known model, or for vertex models."""
    estimate = max(gain_of(V, floats(model)[:, : problem.n])[0] for model in problem.models)
    found = least_scale(family, [plain("noise", V, -open_loop(problem))], V, estimate)
    return found and GainBound(*found)


def gain_directions(problem: Problem, V: Region) -> list[Vector]:
    """Θ ↦ −fᵀA v for each facet f and vertex v of V; none if they are too many."""
    facets = unit_facets(V, as_proof({}))
    points = V.points(MOST_GENERATORS) if len(facets) * point_count(V) <= MOST_PAIRS else None
    padding = [ZERO] * (problem.p - problem.n)
    pairs = [] if points is None else [(facet, point) for facet in facets for point in points.tolist()]
    directions = [[-f * v for f in facet for v in point + padding] for facet, point in pairs]
    # The checker keeps one bound for each ray, and the longest direction on it asks the most.
    return distinct_rays(sorted(directions, key=lambda direction: max(map(abs, direction))))


class LinearSearch:
    """Newton's method from above on f(g) = max −fᵀA v over I(g): each basis gives a line above f."""

    def __init__(self, consistency: Consistency, directions: list[Vector]) -> None:
        self.consistency, self.directions = consistency, directions
        self.limits = np.full(len(directions), np.inf)
        self._approximate = np.array([floats(direction) for direction in directions])
        self._bases: list[dict[int, list[int]]] = [{} for _ in directions]
        self._parts: list[Part] = []
        self._at = ZERO

    def step(self, g: float) -> None:
        self._at = short(g, 9)
        self._parts = self.consistency.parts(self._at)
        count = len(self.directions)
        values, slopes, solved = (
            self._approximate @ floats(self.consistency.samples.centre).ravel(),
            np.zeros(count),
            np.ones(count, bool),
        )
        bases: list[dict[int, list[int]]] = [{} for _ in range(count)]
        for number, part in enumerate(self._parts):
            objectives = self._approximate[:, self.consistency.places(part.rows)]
            touched = np.flatnonzero(objectives.any(axis=1))
            if len(touched):
                found = part.polyhedron.programme.maximise(objectives[touched])
                # A basis bounds f also where the search stopped early, as it does if I(g) is empty or flat.
                represented = np.einsum("kj,kjd->kd", found.weights, part.polyhedron.G[found.bases])
                solved[touched] &= np.abs(represented - objectives[touched]).max(axis=1) <= 1e-5 * np.abs(
                    objectives[touched]
                ).max(axis=1)
                values[touched] += (found.weights * part.polyhedron.slack[found.bases]).sum(axis=1)
                slopes[touched] += (found.weights * part.slopes[found.bases]).sum(axis=1)
                for k, basis in zip(touched, found.bases, strict=True):
                    bases[k][number] = basis.tolist()
        usable = solved & (slopes < 1 - 1e-9)
        limits = np.where(usable, (values - slopes * to_float(self._at)) / np.where(usable, 1 - slopes, 1), np.inf)
        for k in np.flatnonzero(limits < self.limits):
            self.limits[k], self._bases[k] = limits[k], bases[k]

    def bound(self) -> GainBound | None:
        facts = []
        for direction, bases in zip(self.directions, self._bases, strict=True):
            bounds = []
            for number, basis in bases.items():
                part = self._parts[number]
                objective = [direction[place] for place in self.consistency.places(part.rows)]
                bounds.append((part, part.polyhedron.bound(objective, basis)))
            facts.append(self.consistency.fact(bounds, self._at))
        if any(fact.slope >= 1 for fact in facts):
            return None
        gamma = above(max(ZERO, *(fact.constant / (1 - fact.slope) for fact in facts)), DIGITS)
        return GainBound(
            gamma, {"normals": matrix_text(self.consistency.normals), "bounds": [fact.witness for fact in facts]}
        )


def search_polytope(samples: Samples, V: Region, guess: float) -> LinearSearch | None:
    directions = gain_directions(samples.problem, V)
    if not directions:
        return None
    search, g = (
        LinearSearch(Consistency(samples, V, choose_normals(samples, V, MOST_COUPLED)), directions),
        1.02 * guess + 0.01,
    )
    for _ in range(30):
        search.step(g)
        best = max(float(search.limits.max()), 0)
        if abs(best - g) <= 1e-7 * g or (math.isinf(best) and g > LARGEST_GAIN):
            break
        g = 8 * g + 1 if math.isinf(best) else best * (1 + 1e-8) + 1e-12
    return search if np.isfinite(search.limits).all() else None


def polytope_bound(samples: Samples, V: Region, guess: float) -> GainBound | None:
    search = search_polytope(samples, V, guess)
    try:
        return None if search is None else search.bound()
    except (Empty, Unbounded):
        return None


def _greatest_root(alpha: float, total: float, omega: float) -> float:
    """The least γ beyond which γ² ≥ α + s (1 + ω + γ)²."""
    middle = total * (1 + omega) / (1 - total)
    return middle + math.sqrt(max(middle**2 + (alpha + total * (1 + omega) ** 2) / (1 - total), 1e-18))


def ellipsoid_bound(samples: Samples, V: Region, guess: float) -> GainBound | None:
    """One SDP for α and the multipliers, at a trial gain that Newton's method then moves."""
    import cvxpy as cp

    from synthesis.lmi import ATTEMPTS, Quadratic, SampleProcedure, solve_robust, value_of

    problem, n = samples.problem, samples.problem.n
    Q = floats(V.Q) if V.Q is not None else np.eye(n)
    frame, W = root(Q), problem.sets["process"]
    process = least_scale(
        plain_family(n), [plain("disturbance", W, identity(n))], V, Body(W).radius(np.linalg.inv(frame))
    )
    if process is None:
        return None
    omega, lifted, square = to_float(process[0]), floats(open_loop(problem)) @ frame, cp.Variable()
    family, best, g = sampled_family(samples, []), None, guess
    attempts = iter(ATTEMPTS)
    attempt = next(attempts)
    for _ in range(10):
        radius, size = 1 + omega + g, max(g, 0.1)
        family.bound = radius**2 * Q
        quadratic = Quadratic(square * np.eye(n), size * frame, lifted, lambda T: T @ lifted @ lifted.T @ T.T)
        parts = solve_robust(cp.Minimize(square), [square >= 0], family, [quadratic], attempt.margin, attempt.solver)
        if parts is not None and isinstance(parts[0], SampleProcedure):
            weighted = parts[0].weighted_samples(attempt.digits)
            total = to_float(sum(as_proof(weighted)["weights"].vector(), ZERO))
            if total >= 1:
                g = 10 * g + 1
                continue
            alpha = float(value_of(square)) * size**2 - total * radius**2
            gamma = above(exactly(_greatest_root(alpha, total, omega) * (1 + 1e-9)), DIGITS)
            witness = {
                "alpha": to_text(short(alpha, 12)),
                "omega": to_text(process[0]),
                "process": process[1],
                "samples": weighted,
            }
            try:
                check_gain_ellipsoid(problem, samples.log, V, gamma, as_proof(witness))
            except Rejected:
                pass
            else:
                best = best if best is not None and best.gamma <= gamma else GainBound(gamma, witness)
                if abs(to_float(gamma) - g) <= 2e-3 * radius:
                    break
                g = to_float(gamma)
                continue
        if (following := next(attempts, None)) is None:
            break
        attempt = following
    return best


def surrogate_set(V: Region) -> Region:
    """A polytope around an ellipsoid (an octagon in the plane), or an ellipsoid around a polytope."""
    n = V.size
    if V.Q is not None:
        directions = (ring(8) if n == 2 else np.vstack([np.eye(n), -np.eye(n)])) @ np.linalg.inv(root(floats(V.Q)))
        G = short_matrix(directions, 6, np.abs(directions).max(axis=0))
        return Region(n, (G, [above(limit, DIGITS) for limit in V.support(G)]))
    body = Body(V)
    shape = body.spread() + np.outer(body.centre, body.centre)
    pieces = n if body.factor is None else body.factor.shape[1] + bool(body.centre.any())
    size = pieces if body.factor is not None else body.radius(np.linalg.inv(root(shape))) ** 2
    return Region(n, Q=short_definite(shape * size * (1 + 1e-5), 8))


def surrogate_bound(samples: Samples, V: Region, A: Array, to_beat: Rational | None) -> GainBound | None:
    """κ · ‖−A‖_Ω for V ⊆ Ω ⊆ κ V. Skipped if the gain of `A` shows that it cannot get below `to_beat`."""
    n, written = V.size, set_text(surrogate_set(V))
    if V.Q is not None and 2**n * 2 * n > MOST_PAIRS:
        return None
    surrogate, description = describe(read_set(as_proof(written), n), "the surrogate", most_bases=MOST_PAIRS)
    same, nothing = identity(n), plain_family(n)
    if V.Q is not None:
        estimate = Body(surrogate).radius(np.linalg.inv(root(floats(V.Q))))
    else:
        estimate = float(Body(surrogate).support(np.array([floats(f) for f in unit_facets(V, as_proof({}))])).max())
    guess = gain_of(surrogate, A)[0]
    if to_beat is not None and guess * estimate >= to_float(to_beat):
        return None
    inner = prove_inclusion(nothing, [plain("noise", V, same)], surrogate)
    outer = least_scale(nothing, [plain("noise", surrogate, same)], V, max(estimate, 1))
    found = (polytope_bound if surrogate.Q is None else ellipsoid_bound)(samples, surrogate, guess)
    if inner is None or outer is None or found is None:
        return None
    witness = {
        "set": written,
        "description": description,
        "kappa": to_text(outer[0]),
        "inner": inner,
        "outer": outer[1],
    }
    return GainBound(above(found.gamma * outer[0], DIGITS), witness | {"gain": found.witness})


def data_gain_bound(samples: Samples, V: Region, A: Array, rule: str) -> GainBound | None:
    """The best bound by the `rule` "direct", "surrogate" or "best". `A` is a model near the plant."""
    best = None
    if rule != "surrogate" or V.Q is None:
        name, search = ("gain_polytope", polytope_bound) if V.Q is None else ("gain_ellipsoid", ellipsoid_bound)
        found = search(samples, V, gain_of(V, A)[0])
        best = found and GainBound(found.gamma, {"rule": name} | found.witness)
    if (V.Q is not None and rule != "direct") or (V.Q is None and best is None):
        found = surrogate_bound(samples, V, A, None if best is None else best.gamma)
        if found is not None and (best is None or found.gamma < best.gamma):
            best = GainBound(found.gamma, {"rule": "gain_surrogate"} | found.witness)
    return best
