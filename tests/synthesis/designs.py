import numpy as np
import pytest

import tubecert
from benchmarks.harness import SHARED

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference cases are not beside the repository")


def proved(problem, method="tight"):
    result = tubecert.design(problem, method=method, sign=False)
    assert result.verdict == "proved", result.message
    return result


def undecided(problem, cause, **options):
    result = tubecert.design(problem, sign=False, **options)
    assert (result.verdict, result.certificate, result.details["cause"]) == ("undecided", None, cause), result.message
    return result


def radius(plant, K):
    return np.abs(np.linalg.eigvals(plant.A + plant.B @ K)).max()
