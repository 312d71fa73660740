"""How a search ends without a proof."""


class Undecided(Exception):
    """Nothing was proved either way. The message says why, and what would help."""


class NoGain(Undecided):
    """No gain was found that contracts every model in question."""


class PoorData(Undecided):
    """The log leaves the plant too open for the search to start."""
