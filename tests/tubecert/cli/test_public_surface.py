"""What is kept for ever. Add to these lists when the product grows; never change or remove an entry."""

import inspect
import re
from importlib import import_module
from importlib.metadata import version

import pytest

import tubecert
from tests.tubecert.cli.support import ESCAPED, REFERENCE, ROOT, SCALAR, UNSTABILISABLE, run, write
from tubecert.cli import INTERRUPTED, main
from tubecert.cli.running import COMMANDS
from tubecert.trusted.answer import EXIT_CODES

pytestmark = pytest.mark.quick

FUNCTIONS = {
    "tubecert": [
        "audit(problem, *, repair=False, key=None, sign=True, time_limit=None)",
        "design(problem, *, method='tight', key=None, sign=True, time_limit=None, advice=False, states=None, "
        "inputs=None, disturbances=None, fixed=None, problem_file=None)",
        "sweep(problem, folder, *, lengths=None, scales=(1,), seeds=None, method='tight', input_range=None, "
        "feedback=False, time_limit=None, certificates=False, jobs=None, executor=None)",
        "verify(certificate, *, trust=None, problem=None, cross_check=False, code=None)",
    ],
    "tubecert.strategies": [
        "certificates()",
        "logs(*, states=None, noise=None, kind=None, transitions=24)",
        "near_misses(*, states=None, invariant=False)",
        "noise_sets(*, states=None, kind=None)",
        "plants(*, states=None, inputs=1, stable=False)",
        "polytopes(*, states=None)",
    ],
    "tubecert.testing": ["assert_invariant(problem, *, time_limit=None)"],
}
CLASSES = {
    "tubecert": {
        "Invalid": "",
        "Result": "K certificate claim controller(horizon=None, solver=None) counterexample details exact excess "
        "export(path) guard() law message notes plot() ranges report(path) save(path) scenarios to_control(dt=None) "
        "tracking tube verdict",
        "Tube": "G Q center generators h half_widths is_outer",
    },
    "tubecert.strategies": {"Log": "plant problem true_states"},
    "tubecert.testing": {},
}
SIGNALS = "disturbances inputs measurements tracked"
# What `controller()` and `guard()` return: an example that gives one, its members, and the arguments of its methods.
RUNNING = [
    ("loops/pid.toml", "controller", f"{SIGNALS} state start(y, u) step(y, r=None, d=None)"),
    (
        "flight/mpc.toml",
        "controller",
        f"{SIGNALS} fallbacks nominal_state start(y, u, state=None) step(y, r=None, d=None)",
    ),
    ("loops/pendulum_guard.toml", "guard", "inputs measurements reset() start(y, u)"),
]
EVERY_COMMAND = "-h --help --json -q --quiet -v --verbose"
FOR_A_LOG = (
    "--states --inputs --time --experiment --variable --decimal --skip --every --moved-inputs --lags --input-lags "
    "--delay --operating-point --offset --no-offset --align --disturbances --missing --next-states --resample "
    "--terms"
)
FLAGS = {
    "design": "-o --output --method --no-advice --key --unsigned --time-limit "
    f"{FOR_A_LOG} --noise-bound --gain --problem-file --implementation --sensor-step --actuator-step "
    "--set-points --track --actuator --load --guard",
    "audit": "-o --output --repair --jobs --key --unsigned --time-limit",
    "verify": "--trust --problem --cross-check --code --verified-checker",
    "report": "-o --output --trust --problem --code --verified-checker",
    "export": "-o --output --dsse --trust --problem",
    "keygen": "",
    "monitor": "-o --output --no-picture --trust --problem --states --inputs --disturbances --time --experiment "
    "--variable --decimal --missing --skip --every",
    "inspect": f"-o --starter {FOR_A_LOG}",
    "sweep": "-o --output --lengths --scales --seeds --input-range --feedback --method --time-limit --certificates "
    "-j --jobs",
    "fuzz": "-o --output --target --seed --budget --time-limit --timeout --threshold --states --noise --jobs "
    "--loops --logs --saturated --guards --nonlinear",
}


def call_of(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{function.__name__}{inspect.Signature(plain)}"


def members_of(kind):
    names = {*vars(kind), *inspect.get_annotations(kind)}
    public = [name for name in sorted(names) if not name.startswith("_")]
    return " ".join(call_of(vars(kind)[name]) if inspect.isfunction(vars(kind).get(name)) else name for name in public)


def listed(members):
    return re.findall(r"\w+(?:\(.*?\))?", members)


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_python_api(name):
    module = import_module(name)
    public = {each: getattr(module, each) for each in sorted(module.__all__)}
    assert [call_of(each) for each in public.values() if not inspect.isclass(each)] == FUNCTIONS[name]
    assert {key: members_of(each) for key, each in public.items() if inspect.isclass(each)} == CLASSES[name]


@pytest.mark.parametrize(("example", "method", "members"), RUNNING)
def test_what_runs_has_these_members_and_no_others(example, method, members):
    running = getattr(tubecert.design(ROOT / "examples" / example, sign=False), method)()
    public = {name: getattr(running, name) for name in dir(running) if not name.startswith("_")}
    assert {call_of(each) if inspect.ismethod(each) else name for name, each in public.items()} == set(listed(members))


def test_the_wrapper_for_gymnasium():
    pytest.importorskip("gymnasium")
    module = import_module("tubecert.gym")
    assert module.__all__ == ["Guarded"]
    assert list(inspect.signature(module.Guarded).parameters) == ["env", "result", "reading"]


def test_the_reference_gives_the_python_api():
    assert set(FUNCTIONS["tubecert"]) <= set(REFERENCE.splitlines())
    assert all(f"`{member}`" in REFERENCE for members in CLASSES["tubecert"].values() for member in listed(members))


@pytest.mark.parametrize("command", COMMANDS | FLAGS)
def test_the_flags_of_a_command_and_its_reference(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    shown = re.findall(r"(?m)^  (-\S+(?: \S+)*)", capsys.readouterr().out)
    assert flags_in(" ".join(shown)) == set(f"{FLAGS[command]} {EVERY_COMMAND}".split())
    assert flags_in(REFERENCE.partition(f"### {command}\n")[2].partition("\n#")[0]) == set(FLAGS[command].split())


def test_the_json_fields_and_their_reference():
    limited = write("limited.json", SCALAR | {"constraints": {"input": {"box": [1]}}})
    shown = "verdict message claim states assumptions excess"
    checked = f"{shown} half_widths margins mathematics signature signers"
    fields_of = {
        ("design", limited, "--method=wang-angeli", "-o", "c.json"): f"{shown} half_widths margins figures certificate",
        ("design", write("hopeless.json", UNSTABILISABLE)): "verdict message cause advice",
        ("audit", write("p.json", ESCAPED)): f"{shown} counterexample claims relative_excess severity hints",
        ("audit", "p.json", "--repair"): f"{shown} half_widths claims relative_excess repair certificate",
        ("audit", "p.json", "p.json"): "verdict message results",
        ("verify", "c.json", "--problem", limited): f"{checked} problem",
        ("report", "c.json", "-o", "c.html"): f"{checked} report",
        ("export", "c.json", "-o", "c.ine"): "verdict message file",
        ("export", "c.json", "--dsse"): "verdict message envelope",
        ("keygen", "me"): "message keyid",
    }
    documented = set(re.findall(r"`(\w+)`", REFERENCE.partition("## JSON")[2].partition("\n#")[0]))
    for words, fields in fields_of.items():
        assert set(fields.split()) <= run(*words, "--json").json.keys() <= documented, words


def test_the_exit_codes():
    codes = {"proved": 0, "refuted": 1, "rejected": 1, "invalid": 2, "undecided": 3, "error": 4}
    assert (codes, 130) == (EXIT_CODES, INTERRUPTED)
    assert all(f"| {code} | `{verdict}` |" in REFERENCE for verdict, code in codes.items())


def test_the_version_is_the_distribution_s(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.split() == ["tubecert", tubecert.__version__] == ["tubecert", version("tubecert")]
