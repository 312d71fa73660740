"""How a search ends without a proof."""


class Undecided(Exception):
    """Nothing was proved either way. The message says why, and what would help; `cause` is one word for scripts."""

    def __init__(self, message: str, cause: str = "other") -> None:
        super().__init__(message)
        self.cause = cause
