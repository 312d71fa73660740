"""What the checker accepts, the summary can describe."""

import tubecert
from tests.certify.build import changed, written
from tests.certify.test_counterexample import ESCAPE


def test_noise_that_the_proof_does_not_bound_along_the_axes():
    edits = {"problem.noise.process": {"G": [[1], [-1], [0]], "h": [2, 1, 0]}, "proof.sets.process": {"point": [0]}}
    result = tubecert.verify({"statement": written(changed(ESCAPE, edits)), "signatures": []})
    assert result.verdict == "refuted"
    assert "The process noise w stays in the given" in str(result)
