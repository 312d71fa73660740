"""Designs of changed problems, which show what would help."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from certify import Invalid
from synthesis.findings import LittleRoom
from tubecert.jobs.designing import Outcome, trial_design
from tubecert.read import Loaded

# Each kind of trial starts no further design after this much CPU time.
PATIENCE_SECONDS = 20.0


def is_remedy(trial: Outcome) -> bool:
    return bool(trial.result) and not any(isinstance(finding, LittleRoom) for finding in trial.findings)


@dataclass(frozen=True)
class Trials:
    """Quick designs of changed problems. Whatever one of them proves, `design` proves too."""

    loaded: Loaded
    method: str
    started: float = field(default_factory=time.process_time)

    @property
    def is_over(self) -> bool:
        return time.process_time() > self.started + PATIENCE_SECONDS

    def design(self, changed: Loaded) -> Outcome:
        return trial_design(changed, self.method)

    def proves(self, sections: Mapping[str, Any]) -> bool:
        try:
            return not self.is_over and is_remedy(self.design(self.loaded.with_sections(sections)))
        except Invalid:
            return False

    def mildest(self, changes: Iterable[tuple[Mapping[str, Any], str]]) -> str | None:
        """Of ever milder changes, each with its words: the last before one fails."""
        best = None
        for sections, words in changes:
            if not self.proves(sections):
                break
            best = words
        return best
