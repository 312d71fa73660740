"""A problem that asks for a controller to follow set points."""

from collections.abc import Mapping
from typing import Any


def _given(table: Mapping[str, Any]) -> dict[str, Any]:
    """An entry that is None counts as left out."""
    return {key: value for key, value in table.items() if value is not None}


def asks_for_set_points(problem: Mapping[str, Any]) -> bool:
    """Whether it has a reference, no controller, and asks for no tube.

    A problem with nothing but the keys of tubecert/2 does ask for a tube, and keeps that meaning.
    """
    reference, sections = problem.get("reference"), _given(problem).keys()
    if not isinstance(reference, Mapping) or sections & {"controller", "mpc", "tube", "start", "lyapunov"}:
        return False
    is_newer = _given(reference).keys() & {"absolute", "outputs"} or sections & {"actuator", "load"}
    return bool(is_newer) and _given(reference).get("held", True) is True


def as_set_points(reference: Mapping[str, Any], outputs: int) -> dict[str, Any]:
    """Such a reference is held between its changes, and by default all the outputs follow it."""
    return {"held": True, "outputs": list(range(outputs)), **_given(reference)}
