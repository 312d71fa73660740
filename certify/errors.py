"""The two ways in which the checker says no."""


class Invalid(Exception):
    """The input is unreadable, ill-formed, self-contradictory or over a limit."""


class Rejected(Exception):
    """A step of the proof, or a signature, does not hold."""
