"""Problems, logs, matrices and sets, read exactly from the files and objects that people have."""

from tubecert.reading.numbers import to_exact
from tubecert.reading.problem import Loaded, load_problem

__all__ = ["Loaded", "load_problem", "to_exact"]
