"""The C header states all that a caller has to know, and the files of release 2.0 are still recognised."""

import re
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import tubecert
from tests.certify.build import changed, written
from tests.certify.test_domain import AWAY, LISTED
from tests.compiled import Compiled
from tests.tubecert.write.test_code import LOOPS, designed, implementation, needs_gcc, prose_of_header
from tubecert.trusted.c_code import c_files
from tubecert.trusted.spelling import in_ascii
from tubecert.trusted.verifying import examine

OLD = Path(__file__).with_name("exported_by_2_0")
TANK = {
    "model": {"A": 0.9, "B": 0.2, "states": ["level"], "sample_time": 1},
    "controller": {"kp": 1.5, "ki": 0.2},
    "noise": {"process": {"box": 0.004}},
    "reference": {"held": True, "box": "0.7"},
    "constraints": {"input": {"box": 0.5}},
    "tube": {"shape": "implicit"},
}


def spelled(text):
    return in_ascii(text.replace("≈", "about "))


@pytest.mark.parametrize("name", ["held", "logged", "plan"])
def test_the_files_of_release_2_0_still_pass_but_are_not_written(name, tmp_path):
    verified = tubecert.verify(OLD / f"{name}.json", code=OLD / f"{name}.c")
    assert verified and "as release 2.0 wrote them" in verified.details["code"]
    source = tmp_path / f"{name}.c"
    verified.export(source)
    assert 'extern "C"' in source.with_suffix(".h").read_text()
    assert tubecert.verify(verified, code=source).details["code"].endswith("what the certificate generates")
    shutil.copy(OLD / f"{name}.c", source)
    source.with_suffix(".h").write_text(re.sub(r".*u is applied at once.*\n", "", (OLD / f"{name}.h").read_text()))
    assert tubecert.verify(verified, code=source).verdict == "rejected"


@pytest.mark.parametrize("name", ["oven", "pendulum", "room", "tank"])
def test_the_files_of_release_3_0_still_pass(name):
    """They are never written again. A release that words or lays out the files anew must go on accepting these."""
    folder = OLD.with_name("exported_by_3_0")
    assert tubecert.verify(folder / f"{name}.json", code=folder / f"{name}.c").verdict == "proved"


def test_the_older_header_cannot_hide_a_finding(tmp_path):
    certificate = tubecert.verify(OLD / "logged.json").certificate
    certificate["statement"]["problem"]["data"]["read_as"]["findings"] = [{"kind": "other", "text": "Beware."}]
    for file, text in c_files(examine(certificate).checked, tmp_path / "law.c", as_release_2_0=True).items():
        file.write_text(text)
    assert tubecert.verify(certificate, code=tmp_path / "law.c").verdict == "rejected"


@pytest.mark.parametrize("name", ["held", "logged", "plan"])
def test_the_header_has_the_verdict_s_own_assumptions(name):
    result = tubecert.verify(OLD / f"{name}.json")
    header = prose_of_header(result)
    assert [text for text in result.details["assumptions"] if spelled(text) not in header] == []
    (timing,) = (clause for clause in result.details["conditions"] if re.search("sample(s| instants) only", clause))
    assert spelled(timing) in header


@needs_gcc
@pytest.mark.parametrize("kind", ["float32", "int16"])
def test_a_caller_with_only_the_header_keeps_the_limits(kind, tmp_path):
    result = tubecert.design(TANK | {"implementation": implementation(kind, 0.0005)})
    header, unit, word = prose_of_header(result), *((0.0005, np.round) if kind == "int16" else (1, np.asarray))
    assert "a change of set point is not covered" in header and "-0.7 <= r(level) <= 0.7" in header
    affine = r"(?:(?:about )?(\S+) \+ )?(?:about )?(\S*) ?r\(level\)"
    found = (re.search(left + affine, header) for left in ("The plant starts at level = ", r"state->x\[0\] = "))
    level, memory = (float(Fraction(each[1] or 0) + Fraction(each[2] or 1) * Fraction("0.7")) for each in found)
    control, state = Compiled(result, tmp_path).controller()
    state[0], inputs = word(memory), []
    for _ in range(100):
        inputs.append(float(control(word([level / unit]), word([0.7 / unit]))[0]) * unit)
        level = 0.9 * level + 0.2 * inputs[-1] - 0.004
    low, high = result.ranges["input"][0]
    assert min(inputs) > 0.3 and max(inputs) <= high <= 0.5 and low < 0


@pytest.mark.parametrize(
    ("start", "stated"),
    [
        ({"lower": ["-0.1", 0], "upper": ["0.2", 0]}, "-0.1 <= x1 <= 0.2; x2 = 0"),
        ({"G": [[1, 2], [-1, 0], [0, -1]], "h": ["0.1", 0, 0]}, "x1 + 2 x2 <= 0.1; -x1 <= 0; -x2 <= 0"),
        ({"Q": [["0.01", 0], [0, "0.04"]]}, "Q has the rows (0.01, 0), (0, 0.04)"),
    ],
)
def test_the_header_gives_the_start_set(start, stated):
    problem = LOOPS["gain"] | {"start": start, "implementation": implementation("float32")}
    assert stated in prose_of_header(tubecert.design(problem))


@pytest.mark.parametrize(
    ("statement", "stated"),
    [
        (LISTED, "law_init is called with the plant's state at zero"),
        (changed(AWAY, {"claim.rest": [6.5, 7]}), "3 <= x1 <= 11; 2 <= (state->x[0] times 1) <= 12"),
    ],
)
def test_the_header_says_how_to_enter_a_listed_tube(statement, stated):
    assert stated in prose_of_header(tubecert.verify({"statement": written(statement), "signatures": []}))


@needs_gcc
def test_constants_in_single_precision_are_refused(tmp_path, capfd):
    code = Compiled(designed("pid", "float64"), tmp_path)
    code.build("-c", "-ffp-contract=fast")
    with pytest.raises(subprocess.CalledProcessError):
        code.build("-c", "-fsingle-precision-constant", "-w")
    assert "the_proof_does_not_cover_fsingle_precision_constant" in capfd.readouterr().err


@pytest.mark.skipif(shutil.which("g++") is None, reason="g++ is not installed")
def test_a_caller_in_cpp_links(tmp_path):
    Compiled(designed("pid", "float64"), tmp_path).build("-c")
    (tmp_path / "main.cpp").write_text('#include "law.h"\nint main() { law_state s; law_init(&s); return s.x[0]; }\n')
    subprocess.run(["g++", "main.cpp", "law.o", "-o", "caller"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "caller"], check=False).returncode == 0
