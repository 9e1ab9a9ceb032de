"""The verdicts of scenarios as JUnit XML."""

import re
import xml.etree.ElementTree as xml
from collections.abc import Iterable
from pathlib import Path

from loopwright.scenarios.expectations import Check
from loopwright.scenarios.player import Verdict


def write_junit(path: Path, plant: str, verdicts: Iterable[Verdict]) -> None:
    """A test suite for each scenario, and a test case for each of its checks."""
    root = xml.Element("testsuites", name=plant)
    for verdict in verdicts:
        checks = verdict.checks or [Check("runs to its end", verdict.status)]
        counts = {
            "tests": len(checks),
            "failures": sum(check.status == "failed" for check in checks),
            "skipped": sum(check.status == "incomplete" for check in checks),
        }
        suite = xml.SubElement(
            root, "testsuite", {"name": verdict.scenario} | {key: str(n) for key, n in counts.items()}
        )
        for check in checks:
            case = xml.SubElement(suite, "testcase", classname=f"{plant}.{verdict.scenario}", name=check.name)
            if check.status != "passed":
                message = re.sub(r"[\x00-\x1f]", " ", check.detail)  # XML has no way to hold these
                xml.SubElement(case, "failure" if check.status == "failed" else "skipped", message=message)
    xml.indent(root)
    xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
