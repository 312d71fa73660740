"""The numbers of one integrated step, which are part of the format tubecert/3.

They are compared with proofs/flow.md written out in exact zonotopes, with the released choice of guesses and slopes.
A change that makes these tests fail may be sound, but it can reject stored certificates, and so needs a new format.
"""

from itertools import pairwise
from math import ceil

import numpy as np
import pytest
from flint import fmpq

from certify.arithmetic.affine import form_of
from certify.arithmetic.exact import Matrix
from certify.arithmetic.flows import response
from certify.loop.passage import Baseline, Rates, Setting, Timing, _Part, _Trial, passage
from tests.certify.build import expect_call, mat, number, vector

LEAST_WIDTH = fmpq(1, 2**56)
ROUNDING = fmpq(1, 2**88)  # The checker's forms round to 128 bits, and lump together symbols below 96 bits.
HALF = fmpq(1, 2)


def array(values):
    return np.array(values.tolist() if isinstance(values, Matrix) else values, dtype=object)


def box(*ends):
    return [tuple(vector(pair)) for pair in ends]


def assert_close(found, wanted):
    found, wanted = array(found), array(wanted)
    assert found.shape == wanted.shape
    assert (abs(found - wanted) <= ROUNDING).all()


def widened(ends, by):
    return array(ends).reshape(-1, 2) + np.outer(by, [-1, 1])


def highest(zonotopes):
    """Each zonotope has a row for each signal: its centre, and then its generators."""
    return np.max([each[:, 0] + abs(each[:, 1:]).sum(axis=1) for each in zonotopes], axis=0)


def largest(zonotopes):
    return np.max([abs(each).sum(axis=1) for each in zonotopes], axis=0)


def hull(zonotopes):
    return np.transpose([-highest([-each for each in zonotopes]), highest(zonotopes)])


def trial(rates, span, starts, others, sway, T):
    """The section "One part of a step", in its own letters."""
    corners, n = list(map(array, rates.corners)), len(T)
    most, least = np.max(corners, axis=0)[:, :n], np.min(corners, axis=0)[:, :n]
    gain, gain_error, S, R, D = map(array, response(Matrix(((most + least) / 2).tolist()), span))
    s = largest([x - sum(starts) / len(starts) for x in starts])
    v = array(rates.error) + (most - least) / 2 @ (T + s)
    N = np.max([abs(corner[:, -1 - len(sway) : -1]) @ sway for corner in corners], axis=0)
    f = [corner @ np.vstack([x, others]) for corner, x in zip(corners, starts, strict=True)]
    F, ends = largest(f), [x + gain @ rate for x, rate in zip(starts, f, strict=True)]
    off_line = (D + gain_error) @ F + S @ (v + N)
    return {
        "ends": ends,
        "error": gain_error @ F + S @ v + R @ N,
        "swept": widened(hull(starts + ends), off_line),
        "travel": abs(gain) @ F + off_line,
        "off_chord": off_line + S @ (v + N),
    }


class OnPaper:
    """The whole step. `knots` has the share of the step, the corners' states, and the distance from the chord."""

    def __init__(self, field, count, timing, setting, parts):
        x, u, next_u = (widened(each, [LEAST_WIDTH] * len(each)) for each in (*setting[:2], setting.next_input))
        w, lag = array(setting.noise).reshape(-1, 2), timing.lag
        sides = [(first, last, ceil((last - first) * parts)) for first, last in ((0, lag), (lag, 1))]
        shares = [fmpq(0)] + [a + (b - a) * fmpq(k + 1, pieces) for a, b, pieces in sides for k in range(pieces)]
        self._width, self._used = 1 + len(u) + len(next_u) + len(shares) * (len(x) + len(w)), 1
        state, older, noise, newer = map(self._new, (x, u, w, next_u))
        one, sway = np.eye(1, self._width, dtype=object), (w[:, 1] - w[:, 0]) / 2 * int(timing.varies)
        self.knots, mean, rates, middle = [(shares[0], [state] * count, None)], 0 * noise, None, (noise, 1)
        for began, share in pairwise(shares):
            if timing.varies:
                noise = self._new(w)
                middle = (noise, share - began) if began <= HALF else middle
            mean, starts = mean + noise * (share - began), self.knots[-1][1]
            acting, ends = (newer, next_u) if len(newer) and began >= lag else (older, u)
            part = timing.sample_time * (share - began), starts, np.vstack([acting, noise, one]), sway
            rates, found = self._kept_guess(field, np.vstack([ends, w]), rates, part)
            error = self._new(np.outer(found["error"], [-1, 1]))
            self.knots.append((share, [end + error for end in found["ends"]], found["off_chord"]))
        self.z = np.vstack([state, older, mean, newer - older[: len(newer)], one])
        signals = np.vstack([state, older, middle[0], newer])
        weights = [1] * (len(x) + len(u)) + [middle[1]] * len(w) + [1] * len(newer)
        self.models = [self._model(end, signals, weights) for end in self.knots[-1][1]]
        for model in self.models:
            model[:, len(x) : len(x) + len(newer)] += model[:, len(signals) - len(newer) : -1]

    def _new(self, ends):
        """A box, with symbols that nothing has used yet."""
        found = np.full((len(ends), self._width), fmpq(0))
        for row, (low, high) in enumerate(ends):
            found[row, 0], found[row, self._used] = (low + high) / 2, (high - low) / 2
            self._used += 1
        return found

    @staticmethod
    def _kept_guess(field, held, earlier, part):
        first = hull(part[1])
        found = trial(earlier or field([*map(tuple, np.vstack([first, held]))]), *part, 0 * first[:, 0])
        while True:
            T = found["travel"] * fmpq(9, 8) + LEAST_WIDTH
            guess = widened(found["swept"], found["off_chord"] / 4 + T / 32)
            rates = field([*map(tuple, np.vstack([guess, held]))])
            found = trial(rates, *part, T)
            if ((found["swept"] - guess) * [1, -1] > 0).all() and (found["travel"] < T).all():
                return rates, found

    @staticmethod
    def _model(end, signals, weights):
        """The slope along each signal's own symbol, and the line through the centre, to the nearest 64 bits."""
        generators = zip(signals[:, 1:], weights, strict=True)
        slopes = np.transpose([end[:, 1:] @ g / (weight * (g @ g) or 1) for g, weight in generators])
        exact = np.column_stack([slopes, end[:, 0] - slopes @ signals[:, 0]])
        return array([[fmpq((entry * 2**64).round(), 2**64) for entry in row] for row in exact])

    def errors(self, models):
        return largest([end - model @ self.z for end, model in zip(self.knots[-1][1], models, strict=True)])

    def _on_the_way(self, rows, at_knot):
        on_parts = [
            np.maximum(at_knot(*first[:2]), at_knot(*last[:2])) + abs(rows) @ last[2]
            for first, last in pairwise(self.knots)
        ]
        return np.max(on_parts, axis=0)

    def peaks(self, rows):
        return self._on_the_way(rows, lambda _, states: highest([rows @ x for x in states]))

    def rises(self, rows, above):
        def at_knot(share, states):
            three = list(zip(states, self.knots[0][1], self.knots[-1][1], strict=True))
            sigmas = [{Baseline.START: 0, Baseline.CHORD: share, Baseline.END: 1}[each] for each in above]
            return np.min([highest([rows @ (x - (1 - s) * a - s * b) for x, a, b in three]) for s in sigmas], axis=0)

        return self._on_the_way(rows, at_knot)


class Watched:
    """Rates whose error grows with the box, as a plant's does. It keeps each box that it is asked about."""

    def __init__(self, corners, growth):
        self.corners, self.growth, self.boxes = list(map(mat, corners)), number(growth), []

    def __call__(self, ends):
        self.boxes.append(ends)
        widths = [high - low for low, high in ends[: self.corners[0].nrows()]]
        return Rates(self.corners, [self.growth * (width * 2**20).ceil() / 2**20 for width in widths])


def timing(sample_time, lag=0, varies=False):
    return Timing(number(sample_time), number(lag), varies)


SCALAR = Setting(box((0.3, 1.1)), box((-0.7, 0.2)), box((-0.1, 0.3)), [])
STEPS = {
    "held noise": ([[[-1.3, 0.7, 0.9, 0.1]]], 0.03, timing(0.3), SCALAR, 2),
    "the middle of the step ends a part": ([[[-1.3, 0.7, -0.9, 0.1]]], 0.03, timing(0.3, varies=True), SCALAR, 2),
    "three corners, and several guesses": (
        [[[-1.3, 0.7, 0.9, 0.1]], [[0.4, 0.3, -1.1, 0]], [[-0.2, 0.9, 0.3, -0.3]]],
        0.3,
        timing(1.1, varies=True),
        SCALAR,
        3,
    ),
    "no input, and a noise that is known": (
        [[[-9.1, 0.7, 0.1]]],
        0,
        timing(0.7),
        Setting(box((0.3, 0.3)), [], box((0.1, 0.1)), []),
        1,
    ),
    "two of everything, and a delay": (
        [
            [[-0.3, 1.1, 0.1, 0.7, 0.3, -0.2, 0.1], [-1.7, -0.9, 1.3, -0.4, 0.1, 0.6, 0]],
            [[-0.6, 1.3, 0.2, 0.6, -0.4, 0.1, 0], [-1.4, -0.7, 1.1, -0.3, 0.2, 0.3, 0.2]],
        ],
        0.01,
        timing(0.3, 0.3, varies=True),
        Setting(
            box((0.3, 0.9), (-1.1, 0.2)),
            box((0.1, 0.4), (-0.3, 0.6)),
            box((-0.1, 0.2), (0.1, 0.7)),
            box((-0.9, -0.2), (0.2, 0.3)),
        ),
        2,
    ),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_step_has_the_guesses_the_models_and_the_bounds_of_the_format(name):
    corners, growth, *others = STEPS[name]
    fields = Watched(corners, growth), Watched(corners, growth)
    found, wanted = passage(fields[0], len(corners), *others), OnPaper(fields[1], len(corners), *others)
    assert_close(fields[0].boxes, fields[1].boxes)
    assert [model.tolist() for model in found.models] == [model.tolist() for model in wanted.models]
    assert_close(found.errors(found.models), wanted.errors(wanted.models))
    assert_close(found.errors([2 * each for each in found.models]), wanted.errors([2 * each for each in wanted.models]))
    rows = mat([row[: len(corners[0])] for row in ([1, 0], [-2, 0.3], [0.1, -1])])
    assert_close(found.peaks(rows), wanted.peaks(array(rows)))
    for above in ([Baseline.START], [Baseline.CHORD], [Baseline.END], list(Baseline)):
        assert_close(found.rises(rows, above), wanted.rises(array(rows), above))


def test_the_last_bits_are_those_of_release_3_0():
    """Those depend on how many columns each form has when it is rounded, of which the proof says nothing."""
    corners, growth, *others = STEPS["three corners, and several guesses"]
    steps = [
        passage(Watched(corners, growth), len(corners), *others),
        passage(Watched([[[-1.3, 0.1]]], 0), 1, timing(0.3, varies=True), Setting(box((0.3, 1.1)), [], [], []), 2),
    ]
    bounds = [bound for step in steps for bound in (*step.errors(step.models), *step.peaks(mat([[1]])))]
    assert [(bound * 2**128).p % 10**6 for bound in bounds] == [426225, 985897, 568045, 162692]


def test_an_integrator_s_step_by_hand():
    """dx/dt = u + w for half a second. A w within ±1 could push x by 1/2, and it is twice that from the chord."""
    field, setting = Watched([[[0, 1, 1, 0]]], 0), Setting(box((0, 1)), box((1, 2)), box((-1, 1)), [])
    found = passage(field, 1, timing(0.5, varies=True), setting, 1)
    assert found.models == [mat([[1, 0.5, 0.5, 0]])]
    near = [*found.errors(found.models), *found.peaks(mat([[1]])), *found.rises(mat([[1]]), [Baseline.CHORD])]
    assert all(0 <= bound - exact < 2 * LEAST_WIDTH for bound, exact in zip(near, vector([0, 3.5, 1]), strict=True))


@pytest.mark.parametrize(("wrong", "pattern"), [(11, None), (12, "not shown to stay in any box")])
def test_a_part_has_twelve_guesses(wrong, pattern):
    """The error of the rates doubles with each of the first guesses, and so breaks it."""
    errors = iter([2 ** min(k, wrong) for k in range(20)])
    setting = Setting(box((0, 0)), [], [], [])
    expect_call(pattern, passage, lambda _: Rates([mat([[0, 0]])], vector([next(errors)])), 1, timing(1), setting, 1)


@pytest.mark.parametrize("touching", [None, "low", "high", "travel"])
def test_a_guess_is_kept_only_if_each_state_stays_strictly_within_it(touching):
    """Nothing moves at first, so the first guess is a travel of LEAST_WIDTH and a box of 1/32 of that."""
    still = _Trial([], [0, 0], [(fmpq(0), fmpq(0))] * 2, [fmpq(0)] * 2, [fmpq(0)] * 2)
    low, high, travel = (LEAST_WIDTH * (touching == name) for name in ("low", "high", "travel"))
    trials = [still, still._replace(swept=[still.swept[0], (-low / 32, high / 32)], travel=[fmpq(0), travel]), still]

    class Scripted(_Part):
        def trial(self, rates, travel):
            return trials.pop(0)

    Scripted(fmpq(1), [form_of(Matrix(2, 1), 128)], None, [], {}).enclosed(lambda _: None, [], None)
    assert len(trials) == (touching is None)
