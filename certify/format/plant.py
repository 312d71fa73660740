"""The sections `model`, `data` and `prior` of a problem."""

from certify.arithmetic.exact import ZERO, Matrix, Rational, Vector, beside, common_denominator, identity, matrix
from certify.arithmetic.meter import reserve
from certify.format.continuous import is_continuous, read_between_samples, read_delay
from certify.format.disturbances import with_disturbance_rows
from certify.format.document import Node
from certify.format.known_terms import TERM_DIGITS, with_terms
from certify.format.rows import samples_of_rows
from certify.format.sets import read_model
from certify.format.version import Format
from certify.limits import MAX_INPUTS, MAX_MOVES, MAX_NAME, MAX_ROWS, MAX_SAMPLES, MAX_STATES, MAX_TERMS
from certify.loop.channels import Port
from certify.loop.plant import EntryBound, KnownPlant, Log, LoggedPlant, Plant, Prior, SampledPlant
from certify.loop.regressor import Block, Regressor

# These record how the samples were read. Beside `samples`, rules read only `lags` and `operating_point`.
READING_KEYS = ("file", "columns", "skip", "time", "every", "lags", "operating_point", "read_as")
EXTENDED_MODEL_KEYS = ("E", "C", "outputs", "continuous", "sample_time", "delay")
MODEL_NOTE_KEYS = ("operating_point", "read_as")


def read_names(node: Node, key: str, most: int) -> list[str]:
    if key == "inputs" and (key not in node or node[key].value == []):
        return []
    names = [name.text() for name in node[key].items(most=most)]
    if max(map(len, names)) > MAX_NAME:
        node[key].fail(f"a name is over the limit of {MAX_NAME} characters")
    return names


def _width(node: Node, rows: int, most: int) -> int:
    return len(node.items(rows)[0].items(most=most))


def _read_sampled_plant(node: Node, vertices: list[Node], n: int, m: int, between_samples: bool) -> SampledPlant:
    E = node["E"].matrix(n, _width(node["E"], n, MAX_STATES)) if "E" in node else identity(n)
    continuous, (_, lag) = [beside(read_model(each, Regressor(n, m)), E) for each in vertices], read_delay(node, m)
    regressor = Regressor(n, m, moves=m if lag else 0, disturbances=E.ncols())
    return SampledPlant(regressor, continuous, read_sample_time(node["sample_time"]), lag, between_samples)


def read_sample_time(node: Node) -> Rational:
    return node.number() if node.number() > 0 else node.fail("is not positive")


def read_operating_point(node: Node, n: int, m: int) -> tuple[Vector, Vector]:
    """The states and the inputs from which the plant's signals are deviations."""
    node.only("states", "inputs")
    return node["states"].vector(n), node["inputs"].vector(m) if m or "inputs" in node else []


def read_given_plant(node: Node) -> KnownPlant | SampledPlant:
    shared_keys = ("vertices", "states", "inputs", "between_samples", *EXTENDED_MODEL_KEYS, *MODEL_NOTE_KEYS)
    if "vertices" in node:
        node.only(*shared_keys)
        vertices = [vertex.only("A", "B") for vertex in node["vertices"].items()]
    else:
        vertices = [node.only("A", "B", *shared_keys)]
    n = len(vertices[0]["A"].items(most=MAX_STATES))
    m = _width(vertices[0]["B"], n, MAX_INPUTS) if "B" in vertices[0] else 0
    for key, count in (("states", n), ("inputs", m)):
        if key in node and len(read_names(node, key, MAX_ROWS)) != count:
            node[key].fail(f"expected {count} names")
    if "operating_point" in node:
        read_operating_point(node["operating_point"], n, m)
    if "sample_time" in node:
        read_sample_time(node["sample_time"])
    between_samples = read_between_samples(node)
    if is_continuous(node):
        return _read_sampled_plant(node, vertices, n, m, between_samples)
    regressor = Regressor(n, m)
    return KnownPlant(regressor, [read_model(vertex, regressor) for vertex in vertices])


def read_process_port(node: Node, plant: Plant) -> tuple[Port, Matrix]:
    """Where the process noise enters, and through which matrix. `node` is the section `model` or `data`."""
    n = plant.regressor.n
    if plant.regressor.disturbances:
        return Port.DISTURBANCE, identity(plant.regressor.disturbances)
    return Port.STATE, node["E"].matrix(n, _width(node["E"], n, MAX_STATES)) if "E" in node else identity(n)


def read_runs(data: Node, regressor: Regressor) -> list[list[Vector]]:
    """The runs of samples, as they are listed or as they follow from the rows."""
    n, m, moves = regressor.n, regressor.m, regressor.moves
    if "rows" in data:
        if "samples" in data:
            data.fail("give either `samples` or `rows`")
        return samples_of_rows(data, n, m, moves)
    runs, count = [], 0
    for run in data["samples"].items(most=MAX_SAMPLES):
        *rows, last = run.items(most=MAX_SAMPLES - count)
        if not rows:
            run.fail("a run needs at least two samples")
        runs.append([row.vector(n + m + moves) for row in rows] + [last.vector(n)])
        count += len(rows)
    return runs


def _read_log(data: Node, regressor: Regressor) -> Log:
    """With zeros in the place of any terms."""
    n, runs, terms = regressor.n, read_runs(data, regressor), [ZERO] * regressor.terms
    reserve(sum(map(len, runs)) * regressor.terms, 8 * TERM_DIGITS)
    regressors = [regressor.of_sample(sample + terms) for run in runs for sample in run[:-1]]
    successors = [sample[:n] for run in runs for sample in run[1:]]
    common_denominator(value for row in regressors + [run[-1] for run in runs] for value in row)
    return Log(matrix(regressors, regressor.p), matrix(successors, n), [len(run) - 1 for run in runs])


def _read_prior(node: Node, regressor: Regressor) -> Prior:
    """Bounds on entries of Θ; "?" leaves an entry free."""
    blocks = list(dict.fromkeys([Block.STATE, Block.INPUT, *regressor.blocks]))
    node.only(*(block.value for block in blocks), "gamma")
    bounds = []
    for block in (block for block in blocks if block in node):
        columns, sides = regressor.columns[block], node[block.value].only("lower", "upper")
        for side, sign in (("lower", -1), ("upper", 1)):
            for r, row in enumerate(sides[side].items(regressor.n) if side in sides else []):
                entries = zip(columns, [row] if block is Block.CONSTANT else row.items(len(columns)), strict=True)
                bounds += [EntryBound(r, k, sign, sign * entry.number()) for k, entry in entries if entry.value != "?"]
    gamma = node["gamma"].number() if "gamma" in node else None
    if gamma is not None and gamma < 0:
        node["gamma"].fail("is negative, and no gain is")
    return Prior(tuple(bounds), gamma)


def read_regressor(data: Node) -> Regressor:
    return Regressor(
        n=len(read_names(data, "states", MAX_STATES)),
        m=len(read_names(data, "inputs", MAX_INPUTS)),
        moves=data["moves"].index(MAX_MOVES + 1) if "moves" in data else 0,
        constant="offset" in data and data["offset"].flag(),
        terms=len(data["terms"].items(most=MAX_TERMS)) if "terms" in data else 0,
    )


def read_logged_plant(problem: Node, version: Format) -> LoggedPlant:
    later_keys = ["moves", "rows", "terms"] if version >= Format.SECOND else []
    data = problem["data"].only("states", "inputs", "disturbances", "samples", "offset", *later_keys, *READING_KEYS)
    regressor = read_regressor(data)
    log = _read_log(data, regressor)
    prior = _read_prior(problem["prior"], regressor) if "prior" in problem else Prior()
    plant = LoggedPlant(regressor, log, prior, data["lags"].value if "lags" in data else None)
    if regressor.terms:
        plant = with_terms(problem, plant)
    return with_disturbance_rows(data, plant) if "disturbances" in data else plant
