"""One step of a plant in continuous time, from anywhere in a box. Sound by proofs/flow.md.

The step is cut into parts. For each, a box is guessed that holds the state throughout. On that box the plant is

    dx/dt = Θ (x, u, w, 1) + e,

with Θ a constant mix of some corners, and an error e that is bounded but may vary. The state is then shown to stay
strictly within the guess, so that it can never be the first to break it. One affine form follows each corner.

A certificate holds neither the guesses nor the slopes of the step's models: this module chooses them. Any choice would
be sound, but a stored tube fits only the models and the errors that it was designed for. So the numbers found here are
part of the format `tubecert/3`, and a change to any of them needs a new format. They are pinned by
tests/certify/test_passage.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, reduce
from typing import NamedTuple

from certify.arithmetic.affine import Form, centred_box, form_of, linear_map, stacked
from certify.arithmetic.exact import (
    ONE,
    ZERO,
    Matrix,
    Rational,
    Vector,
    absolute,
    add,
    apply,
    beside,
    column,
    column_range,
    diagonal,
    identity,
    matrix,
    multiple,
    negated,
    spend_on,
    stack,
    times,
)
from certify.arithmetic.flows import Response, response
from certify.errors import Rejected
from certify.loop.channels import Interval

FORM_BITS = 128  # After the point, in a form and in each bound.
MODEL_BITS = 64  # Likewise in the model of the step.
LEAST_WIDTH = ONE / 2**56  # Every box is wider than this, so that each column of the model can be told from its image.
MOST_GUESSES = 12  # For one part of a step.


class Rates(NamedTuple):
    """dx/dt is within ±`error` of Θ (x, u, w, 1). The weights by which Θ mixes the `corners` hold for the step."""

    corners: list[Matrix]
    error: Vector


# The rates that hold while (x, u, w) is in a box. Corner j must stand for the same plant on every box.
Field = Callable[[list[Interval]], Rates]


class Timing(NamedTuple):
    """After the share `lag` of the step, the next input takes over. The noise is held unless it `varies`."""

    sample_time: Rational
    lag: Rational
    varies: bool


class Setting(NamedTuple):
    """The ranges of the state and the input as the step begins, of the noise, and of any input that takes over."""

    state: list[Interval]
    input: list[Interval]
    noise: list[Interval]
    next_input: list[Interval]


def _greatest(vectors: Sequence[Vector]) -> Vector:
    spend_on(len(vectors) * len(vectors[0]), *vectors)
    return [max(entries) for entries in zip(*vectors, strict=True)]


def _middle_and_radius(matrices: list[Matrix]) -> tuple[Matrix, Matrix]:
    """Entry by entry, of the range that these square matrices span."""
    n, entries = matrices[0].nrows(), [each.entries() for each in matrices]
    greatest, least = Matrix(n, n, _greatest(entries)), -Matrix(n, n, _greatest(list(map(negated, entries))))
    return (greatest + least) / 2, (greatest - least) / 2


def _above(vector: Vector) -> Vector:
    spend_on(4 * len(vector), vector)
    return [Rational((entry * 2**FORM_BITS).ceil(), 2**FORM_BITS) for entry in vector]


def _half_widths(box: Sequence[Interval]) -> Vector:
    return [(high - low) / 2 for low, high in box]


def _widened(box: Sequence[Interval], by: Vector) -> list[Interval]:
    spend_on(2 * len(by), by, [end for span in box for end in span])
    return [(low - extra, high + extra) for (low, high), extra in zip(box, by, strict=True)]


def _form_of_box(box: Sequence[Interval], first_symbol: int) -> Form:
    centre = column([(low + high) / 2 for low, high in box])
    return form_of(beside(centre, diagonal(_half_widths(box))), FORM_BITS).shifted(first_symbol) if box else _NO_SIGNALS


def _box_around(forms: Sequence[Form]) -> list[Interval]:
    axes = linear_map(identity(len(forms[0].rows)))
    ends = zip(*(form.ranges(axes) for form in forms), strict=True)
    return [(min(low for low, _ in spans), max(high for _, high in spans)) for spans in ends]


def _padded(form: Form, width: int) -> Form:
    return stacked(form, Form([], [], width, FORM_BITS, 0))


def _sum(first: Form, second: Form, sign: int = 1) -> Form:
    """first + sign · second, whichever is wider."""
    return _padded(first, second.width).plus(second, sign)


def _scaled(form: Form, factor: Rational) -> Form:
    return form.mapped(linear_map(diagonal([factor] * len(form.rows))))


_NO_SIGNALS = Form([], [], 1, FORM_BITS, 0)
_UNIT = form_of(column([ONE]), FORM_BITS)


class _Trial(NamedTuple):
    """What one part does under some rates, as long as the guess holds. The true state is a mix of the `states`.

    The state ends within ±`error` of that mix. Until then it is in `swept`, has moved by at most `travel`, and is
    within ±`off_chord` of the line between where it began and where it ends.
    """

    states: list[Form]
    error: Vector
    swept: list[Interval]
    travel: Vector
    off_chord: Vector


@dataclass(frozen=True)
class _Part:
    """It begins at a mix of the `states`. `others` is the form of (u, the mean w, 1), and |w − centre| ≤ `sway`."""

    span: Rational
    states: list[Form]
    others: Form
    sway: Vector
    responses: dict[str, Response]

    @cached_property
    def box(self) -> list[Interval]:
        return _box_around(self.states)

    @cached_property
    def apart(self) -> Vector:
        """Half of the most by which the corners' states can differ."""
        mean = _scaled(reduce(_sum, self.states), ONE / len(self.states))
        return _greatest([_sum(state, mean, -1).magnitudes() for state in self.states])

    def _response(self, A: Matrix) -> Response:
        key = f"{self.span} {A.entries()}"
        if key not in self.responses:
            self.responses[key] = response(A, self.span)
        return self.responses[key]

    def _noise_push(self, corners: list[Matrix]) -> Vector:
        """N ≥ |E_j (w − its centre)| for each corner j, where E_j is its columns for the noise."""
        end = corners[0].ncols() - 1
        gains = (column_range(corner, end - len(self.sway), end) for corner in corners)
        return _greatest([apply(absolute(gain), self.sway) for gain in gains])

    def trial(self, rates: Rates, travel: Vector) -> _Trial:
        """What the part does for as long as the `rates` hold and |x − x₀| ≤ `travel`. It begins at x₀ = Σ λ_j x_j.

        Let each corner's A_j be within ±r of A₀, and let f_j be its rate at x_j, with |f_j| ≤ F. Then

            dx/dt = A₀ (x − x₀) + Σ λ_j f_j + v + (what the noise does beyond its mean),
            |v| ≤ v̄ = the rates' error + r · travel + r · apart.

        The last term is Grüss's bound on how far a mix of the products A_j x_j is from the product of the mixes. Let
        Γ, S, R and D be the gain, spread, residual and bulge of A₀'s `Response`, and N the push of the noise. By
        variation of constants,

            the end is Σ λ_j (x_j + Γ f_j)       to within S v̄ + R N,
            x is on the line from x₀ to that     to within D F + S (v̄ + N),
            x is on the chord to its true end    to within D F + 2 S (v̄ + N).

        Γ is only enclosed, so its error times F is added to each of the three.
        """
        middle_A, radius_of_A = _middle_and_radius([column_range(each, 0, len(travel)) for each in rates.corners])
        gain, gain_error, spread, residual, bulge = self._response(middle_A)
        noise_push = self._noise_push(rates.corners)  # N
        rate_error = add(rates.error, apply(radius_of_A, add(travel, self.apart)))  # v̄
        first_rates = [  # The f_j
            stacked(state, self.others).mapped(linear_map(corner))
            for state, corner in zip(self.states, rates.corners, strict=True)
        ]
        speed = _greatest([rate.magnitudes() for rate in first_rates])  # F
        advance = linear_map(gain)
        ends = [_sum(rate.mapped(advance), state) for state, rate in zip(self.states, first_rates, strict=True)]
        drift = apply(spread, add(rate_error, noise_push))  # S (v̄ + N)
        off_line = add(apply(bulge + gain_error, speed), drift)
        return _Trial(
            ends,
            error=_above(apply(beside(gain_error, spread, residual), [*speed, *rate_error, *noise_push])),
            swept=_widened(_box_around([*self.states, *ends]), _above(off_line)),
            travel=_above(add(apply(absolute(gain), speed), off_line)),
            off_chord=_above(add(off_line, drift)),
        )

    def enclosed(self, field: Field, held: list[Interval], earlier: Rates | None) -> tuple[Rates, _Trial]:
        """The first guess that the state keeps, with (u, w) in `held`. `earlier` rates only serve to make guesses."""
        found = self.trial(earlier or field(self.box + held), [ZERO] * len(self.box))
        for _ in range(MOST_GUESSES):
            travel = [entry + LEAST_WIDTH for entry in _above(multiple(Rational(9, 8), found.travel))]
            room = _above(add(multiple(ONE / 4, found.off_chord), multiple(ONE / 32, travel)))
            guess = _widened(found.swept, room)
            rates = field(guess + held)
            found = self.trial(rates, travel)
            spans = zip(guess, found.swept, found.travel, travel, strict=True)
            if all(least < low and high < most and went < may for (least, most), (low, high), went, may in spans):
                return rates, found
        raise Rejected("proof: rule flow: the state is not shown to stay in any box throughout a step")


class Baseline(Enum):
    """A state between those at the two ends of a step. A slow mode follows the chord. A fast one soon has its end."""

    START = auto()
    CHORD = auto()
    END = auto()


class _Knot(NamedTuple):
    """At this `share` of the step the state is a mix of the `states`. `off_chord` is for the part that ends here."""

    share: Rational
    states: list[Form]
    off_chord: Vector


@dataclass(frozen=True)
class Passage:
    """`regressor` is the form of z = (x, u, the mean of w, the input's move, 1). `models` fit the step closely."""

    setting: Setting
    regressor: Form
    knots: list[_Knot]
    models: list[Matrix]

    def errors(self, models: Sequence[Matrix]) -> Vector:
        """x⁺ is within ± these of Θ z, where Θ mixes any `models` as the plant mixes its corners."""
        pairs = zip(self.knots[-1].states, models, strict=True)
        return _greatest([_sum(end, self.regressor.mapped(linear_map(model)), -1).magnitudes() for end, model in pairs])

    def _highest(self, rows: Matrix, at_knot: Callable[[_Knot], Vector]) -> Vector:
        """A bound at every knot holds on the chords between them."""
        bounds, sizes = list(map(at_knot, self.knots)), absolute(rows)
        parts = zip(bounds[:-1], bounds[1:], self.knots[1:], strict=True)
        return _greatest([add(_greatest([first, last]), apply(sizes, end.off_chord)) for first, last, end in parts])

    def peaks(self, rows: Matrix) -> Vector:
        """For each row g, a bound on g · x at every time of the step."""
        mapping = linear_map(rows)
        return self._highest(
            rows, lambda knot: _greatest([[high for _, high in state.ranges(mapping)] for state in knot.states])
        )

    def rises(self, rows: Matrix, above: Sequence[Baseline]) -> Vector:
        """For each row g, a bound on how far g · x(t) is ever above the highest of these baselines.

        A baseline is (1 − σ) x(0) + σ x⁺, where σ is 0 for START, t/Ts for CHORD, and 1 for END. At each knot the forms
        bound g · (x − (1 − σ) x(0) − σ x⁺) for each baseline, and the least of those bounds is taken. No baseline is
        above both samples, so g · x(t) ≤ max(g · x(0), g · x⁺) + rise.
        """
        count, starts, ends = rows.nrows(), self.knots[0].states, self.knots[-1].states

        def at_knot(knot: _Knot) -> Vector:
            sigmas = [{Baseline.START: ZERO, Baseline.CHORD: knot.share, Baseline.END: ONE}[each] for each in above]
            # From (x, x(0), x⁺) to the heights: a block of `count` rows for each baseline.
            to_heights = linear_map(stack(*(beside(rows, rows * (sigma - 1), rows * -sigma) for sigma in sigmas)))
            corners = zip(knot.states, starts, ends, strict=True)
            heights = _greatest([[high for _, high in stacked(*forms).ranges(to_heights)] for forms in corners])
            return [min(heights[row::count]) for row in range(count)]

        return self._highest(rows, at_knot)


def _shares(lag: Rational, parts: int) -> list[Rational]:
    """Where the parts end. One ends where the input moves, and none is longer than 1/parts of the step."""
    ends = []
    for first, last in ((ZERO, lag), (lag, ONE)):
        count = int(((last - first) * parts).ceil())
        ends += [first + (last - first) * (k + 1) / count for k in range(count)]
    return ends


def _model_near(state: Form, symbols: list[tuple[int, Rational]], box: list[Interval]) -> Matrix:
    """The slopes of a form along the signals of a box, from a symbol of each and its weight. Any would be sound."""
    spend_on(8 * len(state.rows) * len(box), [end for span in box for end in span])
    rows = []
    for row in state.rows:
        both = zip(symbols, _half_widths(box), strict=True)
        slopes = [row[k] / (weight * half * 2**FORM_BITS) if half else ZERO for (k, weight), half in both]
        middle = sum((slope * (low + high) / 2 for slope, (low, high) in zip(slopes, box, strict=True)), ZERO)
        entries = [*slopes, Rational(row[0], 2**FORM_BITS) - middle]
        rows.append([Rational((entry * 2**MODEL_BITS).round(), 2**MODEL_BITS) for entry in entries])
    return matrix(rows, len(box) + 1)


def _with_move(model: Matrix, m: int, first: int) -> Matrix:
    """B u + B′ u′ is (B + B′) u + B′ (u′ − u). The columns of B begin at `first`, and those of B′ precede the last."""
    change = identity(model.ncols())
    for k in range(m):
        change[model.ncols() - 1 - m + k, first + k] = 1
    return times(model, change)


def passage(field: Field, count: int, timing: Timing, setting: Setting, parts: int) -> Passage:
    """The step of a plant with `count` corners, taken in about so many parts. Raises `Rejected` if it finds none."""
    driven = setting.state, setting.input, setting.next_input
    (state, older, newer), noise = (_widened(box, [LEAST_WIDTH] * len(box)) for box in driven), setting.noise
    box, n, m, d = [*state, *older, *noise, *newer], len(state), len(older), len(noise)
    x, u, w = _form_of_box(state, 1), _form_of_box(older, 1 + n), _form_of_box(noise, 1 + n + m)
    next_u = _form_of_box(newer, 1 + n + m + d)
    symbols, sway = [(1 + k, ONE) for k in range(len(box))], _half_widths(noise) if timing.varies else [ZERO] * d
    knots = [_Knot(ZERO, [_padded(x, 1 + len(box))] * count, [ZERO] * n)]
    mean_noise = _scaled(w, ZERO) if timing.varies else w
    responses: dict[str, Response] = {}
    rates = None
    for share in _shares(timing.lag, parts):
        began, states, _ = knots[-1]
        if timing.varies:  # The noise has a mean of its own over each part. The middle one's effect stands for all.
            w = _form_of_box(noise, states[0].width)
            mean_noise = _sum(mean_noise, _scaled(w, share - began))
            if began <= ONE / 2 < share:
                symbols[n + m : n + m + d] = [(states[0].width + k, share - began) for k in range(d)]
        acting, inputs = (next_u, newer) if newer and share > timing.lag else (u, older)
        part = _Part(timing.sample_time * (share - began), states, stacked(acting, w, _UNIT), sway, responses)
        rates, found = part.enclosed(field, [*inputs, *noise], rates)
        error = centred_box(found.error, FORM_BITS)
        knots.append(_Knot(share, [each.plus_independent(error) for each in found.states], found.off_chord))
    models = [_with_move(_model_near(end, symbols, box), len(newer), n) for end in knots[-1].states]
    return Passage(setting, stacked(x, u, mean_noise, _sum(next_u, u, -1) if newer else next_u, _UNIT), knots, models)
