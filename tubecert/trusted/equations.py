"""What a verdict assumes of a plant that is given by equations."""

from certify.loop.plant import EquationPlant
from certify.problem import Problem
from tubecert.trusted.notes import Notes
from tubecert.trusted.rounding import count_of, inwards, joined, nearest
from tubecert.trusted.signals import measures_whole_state, operating_point_text
from tubecert.trusted.terminal import Detail
from tubecert.trusted.timing import delay_in_steps

MOST_CHARACTERS = 400  # Of the equations that are repeated in a sentence.
MOST_PARAMETERS = 12  # That are listed in one.


def equation_lines(problem: Problem, plant: EquationPlant) -> list[tuple[str, str]]:
    """The two sides of each equation."""
    left = [f"{name}⁺" if plant.sample_time is None else f"d({name})/dt" for name in problem.states]
    return [(side, " ".join(text.split())) for side, text in zip(left, plant.written.equations, strict=True)]


def parameter_ranges(plant: EquationPlant) -> list[str]:
    return ["{} from {} to {}".format(name, *inwards(*ends)) for name, ends in plant.nonlinearity.parameters.items()]


def equation_plants(plant: EquationPlant) -> str:
    """For which plants a claim holds."""
    ranges = parameter_ranges(plant)
    if not ranges:
        return "the given equations"
    listed = joined(ranges) if len(ranges) <= MOST_PARAMETERS else f"value of their {len(ranges)} ranged parameters"
    return f"the given equations, with any constant {listed}"


def equation_assumptions(
    problem: Problem, plant: EquationPlant, notes: Notes, is_noisy: bool, sensor_noise: str, is_proved: bool
) -> list[str]:
    """`is_noisy` is whether the process noise is more than zero."""
    written, listed = plant.written, "; ".join(" = ".join(sides) for sides in equation_lines(problem, plant))
    if len(listed) > MOST_CHARACTERS:
        found = [f"The plant follows the problem's {count_of(problem.n, 'equation')} exactly."]
    else:
        found = [f"The plant follows these equations exactly: {listed}."]
    if 0 < len(written.constants) <= MOST_PARAMETERS:
        found.append(f"In them, {joined([f'{name} = {nearest(value)}' for name, value in written.constants.items()])}.")
    if ranges := parameter_ranges(plant):
        shown = f": {joined(ranges)}" if len(ranges) <= MOST_PARAMETERS else ""
        found.append(f"Each ranged parameter is constant, and within its range{shown}.")
        if is_proved:  # The first of the conditions says so.
            found[-1] = Detail(found[-1])
    if point := notes.operating_point:
        found.append(
            "The equations are in the signals' own values. The certificate's sets are in deviations from "
            f"{operating_point_text(problem, point, [])}."
        )
    if written.disturbances:
        found.append(f"The process noise w is {joined(list(written.disturbances))}.")
    elif is_noisy:
        found.append("The process noise w is added to the right side of each equation.")
    if problem.delay or problem.load is not None:
        late = [f"as it was commanded {delay_in_steps(problem)} earlier"] if problem.delay else []
        loaded = [] if problem.load is None else ["with the load added"]
        found.append(f"The equations take each input {joined(late + loaded)}.")
    if not measures_whole_state(problem):
        found.append(f"The controller reads y = C x{f' + {sensor_noise}' if problem.has_measurement_noise else ''}.")
    return found
