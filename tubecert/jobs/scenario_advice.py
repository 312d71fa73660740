"""What would help when a scenario's requirements are not proved. Each suggestion has been proved as a trial."""

from collections.abc import Iterator, Mapping
from typing import Any

from certify import Invalid
from certify.arithmetic.exact import ONE, Rational, Vector
from certify.claim import Envelope
from certify.format.numbers import parse_number, to_text
from certify.format.statement import Statement
from certify.loop.implementation import NumberType
from certify.loop.scenario import Scenario
from synthesis.options import Effort
from tubecert.jobs.designing import trial_design
from tubecert.jobs.trials import Trials
from tubecert.read import Loaded
from tubecert.result import Result
from tubecert.trusted.answer import Status
from tubecert.trusted.law import stated_step
from tubecert.trusted.notes import notes_of
from tubecert.trusted.rounding import joined, short_above, stated
from tubecert.trusted.specification import SETTLED_SLACK, named, settling_step

REQUIREMENTS = ("within", "after", "after_time", "overshoot")
STEPS = ("sensor_step", "actuator_step")
LONGER = {NumberType.INT16: NumberType.INT32, NumberType.FLOAT32: NumberType.FLOAT64}
FINER = (100, 10, 1)  # The steps of the sensor and the actuator are divided by these, in turn.


def _designed(loaded: Loaded, sections: Mapping[str, Any], method: str) -> Result | None:
    try:
        return trial_design(loaded.with_sections(sections), method, Effort.FULL).result
    except Invalid:
        return None


def _setting(key: str, values: Vector) -> str:
    """As it is written in a problem file."""
    texts = [stated(value, True) for value in values]
    return f"{key} = {texts[0]}" if len(texts) == 1 else f"{key} = [{', '.join(texts)}]"


def _met(scenario: Scenario, envelope: Envelope, step: Rational) -> Iterator[tuple[dict[str, Any], str]]:
    """For each requirement that the envelope misses, the keys that it meets, and those in words."""
    if scenario.within is not None:
        settled = [max(-low, high) for low, high in zip(*envelope.errors[-1], strict=True)]
        pairs = zip(scenario.within, settled, strict=True)
        bands = [band if error <= band else short_above(SETTLED_SLACK * error) for band, error in pairs]
        if bands != scenario.within:
            yield {"within": list(map(to_text, bands))}, _setting("within", bands)
        if (after := max(settling_step(envelope, k, band) for k, band in enumerate(bands))) > scenario.after:
            yield {"after": after, "after_time": to_text(after * step)}, _setting("after", [after * step])
    if scenario.overshoot is not None:
        pairs = zip(scenario.overshoot, envelope.overshoot, strict=True)
        overshoots = [most if passed <= most else short_above(passed) for most, passed in pairs]
        if overshoots != scenario.overshoot:
            yield {"overshoot": list(map(to_text, overshoots))}, _setting("overshoot", overshoots)


def looser_requirements(trials: Trials) -> str | None:
    """Those that the envelopes meet when nothing is required of them."""
    loaded, written = trials.loaded, trials.loaded.document["scenario"]
    free = [{key: value for key, value in each.items() if key not in REQUIREMENTS} for each in written]
    result = None if free == written else _designed(loaded, {"scenario": free}, trials.method)
    if not result or result.certificate is None:
        return None
    statement = Statement(result.certificate["statement"])
    claim = statement.claim(statement.problem)
    step = notes_of(loaded.problem).step or stated_step(loaded.document, claim.controller) or ONE
    loosened, words = [], []
    for keys, scenario, envelope in zip(written, loaded.problem.scenarios, claim.scenarios, strict=True):
        changes = list(_met(scenario, envelope, step))
        loosened.append(keys | {key: value for changed, _ in changes for key, value in changed.items()})
        words += [f"{joined([text for _, text in changes])} in {named(scenario)}"] if changes else []
    # The design above may have used up these trials' time.
    if not words or not Trials(loaded, trials.method).proves({"scenario": loosened}):
        return None
    return f"a looser requirement: the problem is proved with {', and '.join(words)}"


def _finer_codes(written: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """In the longer type, if there is one, and with ever less change to the steps."""
    longer, steps = LONGER.get(NumberType(written["type"])), [key for key in STEPS if key in written]
    kind = {} if longer is None else {"type": longer.value}
    for factor in FINER if steps else FINER[-1:]:
        finer = {key: [parse_number(size) / factor for size in written[key]] for key in steps if factor > 1}
        words = [f'{key} = "{name}"' for key, name in kind.items()] + [_setting(*each) for each in finer.items()]
        code = dict(written) | kind | {key: list(map(to_text, sizes)) for key, sizes in finer.items()}
        if words:
            yield {"implementation": code}, joined(words)


def finer_code(trials: Trials) -> str | None:
    found = trials.mildest(_finer_codes(trials.loaded.document["implementation"]))
    return found and f"other code, if the hardware allows it: the problem is proved with {found}"


def exact_refutation(loaded: Loaded, method: str) -> str | None:
    """Code is never refuted, since its errors are only bounded. The controller that it stands for can be."""
    if "implementation" not in loaded.document or "controller" not in loaded.document:
        return None
    result = _designed(loaded, {"implementation": None}, method)
    if result is None or result.verdict != Status.REFUTED:
        return None
    return f"the code is not proved, and without [implementation] the controller itself is refuted: {result.message}"
