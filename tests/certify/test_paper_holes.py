import runpy
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "paper_holes.py"


def test_each_hole_is_shown_and_closed(capsys):
    runpy.run_path(str(SCRIPT), run_name="__main__")
    assert [line.strip() for line in capsys.readouterr().out.splitlines() if line.startswith(" ")] == [
        "f(3/4), though the true gain is 1: 5/8",
        "f(4/3): 4/3",
        "γ = 3/4: rejected (proof.gain: rule gain_polytope: across facet 0 the gain may reach 1.333)",
        "γ = 4/3: proved",
        "least residual: -11",
        "γ = 1: rejected (proof.gain: rule polytope_image: facet 1 may be crossed by 9)",
        "γ = 10: proved",
        "for the measurement: proved",
        "for the state: refuted",
        "|e| ≤ 1/9 about the origin: proved",
        "error after one step from z = 5: 1/2",
        "the inequality for |a| ≤ 1/2 holds: True",
        "the claim: rejected (proof.fit: rule fit: the process noise of sample 1 is outside its bound)",
    ]
