import re
import shlex
import shutil
from pathlib import Path

from tubecert.cli import main

ROOT = Path(__file__).parents[2]


def test_the_review_runs_as_the_manual_writes_it():
    shutil.copytree(ROOT / "examples" / "flight", "examples/flight")
    manual, names = (ROOT / "docs" / "review.md").read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", manual, re.DOTALL):
        if language == "python":
            exec(block, names)
        else:
            assert {main(shlex.split(line)[1:]) for line in block.splitlines()} == {0}
    assert names["floats_are_proved"] and "Trusted signer" in Path("review.html").read_text(encoding="utf-8")
