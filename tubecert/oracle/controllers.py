"""One step of each form of controller, by its textbook equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from tubecert.oracle import algebra as la
from tubecert.oracle.algebra import ONE, ZERO, Matrix, Vector
from tubecert.oracle.convex import require
from tubecert.oracle.setting import Plant, Setting

OBSERVER_GRID = Fraction(1, 2**64)  # An observer runs a sampled model to this precision.
PID_DEFAULTS = {"tf": ZERO, "b": ONE, "c": ONE, "tt": None}


@dataclass(frozen=True)
class Controller:
    """It has a state of `order` entries, and sees the first `reads` of y − r. An output that is not tracked has r = 0.

    `law` takes the state, y − r, r, and what the actuator's clip adds to the demand. It gives the demand and the next
    state.
    """

    order: int
    reads: int
    law: Callable[[Vector, Vector, Vector, Vector], tuple[Vector, Vector]]


def _applied(demand: Vector, clip: Vector) -> Vector:
    return la.total(demand, clip) if clip else demand


def written_controller(claim: Mapping[str, Any]) -> Mapping[str, Any]:
    """With the keys of a problem's controller."""
    require(("K" in claim) != ("controller" in claim), "the claim has no controller, or two")
    return {"K": claim["K"]} if "K" in claim else claim["controller"]


def used_columns(gain: Any) -> list[int]:
    return [k for k, column in enumerate(la.transpose(la.matrix(gain))) if any(column)]


def observer_model(setting: Setting) -> Plant:
    [model] = setting.models
    if not setting.is_sampled:
        return model
    A, B = ([la.on_grid(row, OBSERVER_GRID) for row in M] for M in (model.A, model.B))
    return Plant(A, B, model.offset)


def _observer(setting: Setting, K: Matrix, L: Matrix) -> Controller:
    model = observer_model(setting)

    def law(estimate: Vector, y: Vector, _: Vector, clip: Vector) -> tuple[Vector, Vector]:
        demand, innovation = la.apply(K, estimate), la.difference(y, la.apply(setting.C, estimate))
        return demand, la.total(model.step(estimate, _applied(demand, clip)), la.apply(L, innovation))

    return Controller(setting.n, len(setting.C), law)


def _state_space(setting: Setting, gains: Mapping[str, Matrix]) -> Controller:
    reads = len(gains["D"][0])
    tracked = setting.tracked(reads)

    def law(state: Vector, seen: Vector, r: Vector, clip: Vector) -> tuple[Vector, Vector]:
        set_point = [r[output] for output in tracked]
        demand = {"C": state, "D": seen, "Dr": set_point}
        following = {"A": state, "B": seen, "Br": set_point} | ({"anti_windup": clip} if clip else {})
        answer, stored = (
            la.total(*(la.apply(gains[key], signal) for key, signal in terms.items() if key in gains))
            for terms in (demand, following)
        )
        return answer, stored

    return Controller(len(gains["A"]), reads, law)


def _pid(kp: Matrix, ki: Matrix, kd: Matrix, period: Fraction) -> Controller:
    """u = kp e + ki Ts Σe + kd (e − previous e)/Ts, with e = r − y. The sum includes the present e."""
    summed, stored = used_columns(ki), used_columns(kd)

    def law(state: Vector, seen: Vector, *_: Vector) -> tuple[Vector, Vector]:
        error = la.stretched(-1, seen)
        earlier, previous = (
            dict(zip(summed, state[: len(summed)], strict=True)),
            dict(zip(stored, state[len(summed) :], strict=True)),
        )
        sums = [entry + earlier.get(k, ZERO) for k, entry in enumerate(error)]
        slopes = [(entry - previous.get(k, ZERO)) / period for k, entry in enumerate(error)]
        u = la.total(la.apply(kp, error), la.apply(ki, la.stretched(period, sums)), la.apply(kd, slopes))
        return u, [sums[k] for k in summed] + [error[k] for k in stored]

    return Controller(len(summed) + len(stored), len(kp[0]), law)


def pid_memory(gains: Mapping[str, Any]) -> tuple[list[int], list[int]]:
    """Of a PID with a filter, weights or back-calculation: the inputs that store an integral, and a derivative."""
    integrated = [k for k, row in enumerate(gains["ki"]) if any(row) or "tt" in gains]
    return integrated, [k for k, row in enumerate(gains["kd"]) if any(row)]


def _full_pid(gains: Mapping[str, Any]) -> Controller:
    """Åström and Hägglund's, input by input. It stores i, and the part of the next d that is known already."""
    (integrated, filtered), period, m = pid_memory(gains), gains["sample_time"], len(gains["kp"])
    tf, b, c = (gains.get(key, [PID_DEFAULTS[key]] * m) for key in ("tf", "b", "c"))

    def law(state: Vector, seen: Vector, r: Vector, clip: Vector) -> tuple[Vector, Vector]:
        y, (integrals, known) = la.total(seen, r), la.split(state, len(integrated), len(filtered))
        i, f, demand = dict(zip(integrated, integrals, strict=True)), dict(zip(filtered, known, strict=True)), []
        for k in range(m):
            proportional, integral, derivative = (
                la.dot(gains[key][k], la.difference(la.stretched(weight, r), y))
                for key, weight in (("kp", b[k]), ("ki", 1), ("kd", c[k]))
            )
            d, i[k] = f.get(k, ZERO) + derivative / (tf[k] + period), i.get(k, ZERO) + period * integral
            demand.append(proportional + i[k] + d)
            f[k] = (tf[k] * d - derivative) / (tf[k] + period)
            if clip and "tt" in gains:
                i[k] += period / gains["tt"][k] * clip[k]
        return demand, [i[k] for k in integrated] + [f[k] for k in filtered]

    return Controller(len(integrated) + len(filtered), len(gains["kp"][0]), law)


def by_value(written: Mapping[str, Any]) -> dict[str, Any]:
    """A controller's numbers, without the optional keys that change nothing."""
    gains: dict[str, Any] = {}
    for key, value in written.items():
        if key == "sample_time":
            gains[key] = Fraction(value)
        elif key in PID_DEFAULTS:
            gains |= {key: la.vector(value)} if set(la.vector(value)) != {PID_DEFAULTS[key]} else {}
        elif key not in ("Br", "Dr", "anti_windup") or any(map(any, la.matrix(value))):
            gains[key] = la.matrix(value)
    return gains


def read_controller(setting: Setting, written: Mapping[str, Any]) -> Controller:
    gains = by_value(written)
    if "kp" in gains:
        period = gains["sample_time"]
        is_in_step = not setting.is_sampled or period == Fraction(setting.option("model", "sample_time"))
        require(period > 0 and is_in_step, "the PID does not run at the plant's sample time")
        return _full_pid(gains) if gains.keys() & PID_DEFAULTS else _pid(gains["kp"], gains["ki"], gains["kd"], period)
    if "L" in gains:
        return _observer(setting, gains["K"], gains["L"])
    if "D" in gains:
        return _state_space(setting, gains)
    return Controller(0, len(setting.C), lambda _, seen, *__: (la.apply(gains["K"], seen), []))
