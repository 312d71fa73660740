"""What the campaign prints, and the files that it leaves."""

import re
from typing import Any

from tubecert.fuzz.reports import verdict_output
from tubecert.selftest.case import Finding, Tally
from tubecert.trusted.output import Output
from tubecert.trusted.terminal import table
from tubecert.write.files import Destination

OWN_FAULTS = ("false verdict", "false output", "crash", "wrongly invalid", "misleading design")
OPINIONS = ("confirmed", "unjudged", "false")
RUN_COLUMNS = ("tried", "proved", "refuted", "undecided", "refused", *OPINIONS)
COLUMNS = {
    "runs": RUN_COLUMNS,
    "scenarios": RUN_COLUMNS,
    "forgeries": ("tried", "refused", *OPINIONS),
    "output": (*OPINIONS, "screen", "terminal", "JSON", "page"),  # The last four count the numbers checked in each.
    "guards": ("run", "steps", "false"),  # Under a hostile policy, by number type.
    "logs": ("tried", "proved", "undecided", "refused", "contradicted", "useful", "in range", "warned", "misleading"),
}


def _saved(findings: list[Finding], files: list[Destination]) -> list[dict[str, Any]]:
    """Every finding, with a file for the first of each cause among the faults."""
    entries = []
    causes: set[str] = set()
    for finding in sorted(findings, key=lambda finding: finding.kind != "false verdict"):
        entry = {"kind": finding.kind, "case": finding.case, "message": finding.message}
        cause = re.sub(r"[\d.]+", "", finding.message)
        if finding.kind in OWN_FAULTS and cause not in causes and len(causes) < len(files):
            entry["file"] = str(files[len(causes)].write(finding.document.rstrip("\n") + "\n"))
            causes.add(cause)
        entries.append(entry)
    return entries


def campaign_report(cases: int, tally: Tally, seed: int, files: list[Destination]) -> Output:
    findings, lines = _saved(tally.findings, files), []
    fields: dict[str, Any] = {"seed": seed, "cases": cases}
    for name, columns in COLUMNS.items():
        rows = sorted({row for heading, row, _ in tally.counts if heading == name})
        fields[name] = {row: {column: tally.counts[name, row, column] for column in columns} for row in rows}
        if rows:
            lines += ["", *table([[name, *columns], *([row, *map(str, fields[name][row].values())] for row in rows)])]
    notable = [entry for entry in findings if "file" in entry or entry["kind"] == "out of time"]
    if notable:
        lines.append("")
    for entry in notable:
        place = f" ({entry['file']})" if "file" in entry else ""
        lines.append(f"Case {entry['case']}, {entry['kind']}: {entry['message']}{place}")
    runs, forgeries, logs = (sum(r["tried"] for r in fields[name].values()) for name in ("runs", "forgeries", "logs"))
    faults = {kind: sum(entry["kind"] == kind for entry in findings) for kind in OWN_FAULTS}
    tried = f"{logs} designs from logs" if logs else f"{runs} designs and audits and {forgeries} forgeries"
    message = f"{tried}, with the seed {seed}; "
    message += ", ".join(f"{kind}: {count}" for kind, count in faults.items())
    confirmed = any(row["confirmed"] for row in fields["runs"].values())
    confirmed |= any(row["in range"] for row in fields["logs"].values())
    verdict = "passed" if confirmed else "undecided"
    if any(faults.values()):
        verdict = "failed"
    return verdict_output(verdict, message, fields | {"findings": findings}, lines)
