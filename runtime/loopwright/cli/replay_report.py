"""What `replay` has found, as CSV, JSON and text."""

import csv
from collections.abc import Iterable, Iterator
from typing import Any, Final, TextIO

from loopwright.cli.common import table
from loopwright.core.durations import format_duration
from loopwright.core.version import code_version
from loopwright.engine.continuity.flight import Findings, Step
from loopwright.storage.csv_files import stamp

_OPEN_LOOP: Final = (
    "This is open loop: the measurements are those that were recorded. "
    "They would have been others once an output differed."
)


def written(steps: Iterable[Step], stream: TextIO) -> Iterator[Step]:
    writer, tags = csv.writer(stream, lineterminator="\n"), None
    for step in steps:
        if tags is None:
            tags = list(step.recorded)
            writer.writerow(
                [
                    "time",
                    "plant_time",
                    *(f"{tag}:{kind}" for tag in tags for kind in ("recorded", "replayed")),
                ]
            )
        values = (side.get(tag) for tag in tags for side in (step.recorded, step.replayed))
        writer.writerow(
            [stamp(step.wall), step.time, *(int(one) if isinstance(one, bool) else one for one in values)]
        )
        yield step


def _other_releases(findings: Findings) -> str | None:
    """A fault that has been mended since the record was made shows as a difference."""
    releases = " and ".join(sorted({one.release for one in findings.first.values()} - {code_version()}))
    if not releases:
        return None
    return (
        f"The record was made by release {releases}, and this is {code_version()}. A fault that has been "
        "mended since then gives other outputs now. To replay it bit for bit, use the release that made it."
    )


def report_json(findings: Findings, said: list[str], edited: bool) -> dict[str, Any]:
    differences = [
        one._asdict() | {"wall": stamp(one.wall), "largest": findings.largest[one.tag]}
        for one in findings.first.values()
    ]
    report = {
        "scans": findings.scans,
        "stretches": findings.stretches,
        "span": list(map(stamp, findings.span)),
    }
    report |= {"matches": bool(findings.scans) and not differences, "differences": differences}
    if note := _other_releases(findings):
        report["note"] = note
    return report | ({"open_loop": True, "note": _OPEN_LOOP, "events": said} if edited else {})


def report_text(findings: Findings, said: list[str], edited: str | None) -> str:
    if not findings.scans:
        return "There is no record of any scan in that time."
    stretches = f", in {findings.stretches} stretches with gaps between" * (findings.stretches > 1)
    lines = [f"Replayed {findings.scans} scans from {' to '.join(map(stamp, findings.span))}{stretches}."]
    if not findings.first:
        lines.append("Every output matches, bit for bit.")
    else:
        rows = (
            [
                one.tag,
                stamp(one.wall),
                format_duration(one.time),
                repr(one.recorded),
                repr(one.replayed),
                f"{findings.largest[one.tag]:.6g}",
            ]
            for one in findings.first.values()
        )
        lines.append(
            table(
                ["output", "first differs at", "plant time", "recorded", "replayed", "largest difference"],
                rows,
            )
        )
    if not edited and (note := _other_releases(findings)):
        lines.append(note)
    if edited:
        lines += [*([f"Under {edited} there would have been:", *said] if said else []), _OPEN_LOOP]
    return "\n".join(lines)
