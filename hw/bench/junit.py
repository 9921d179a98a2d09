"""Results as JUnit XML: a suite for each scenario, and a case for each check."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from hw.bench.judge import Check, Result

NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(results: list[Result], path: Path) -> None:
    root = Element("testsuites", name="chargetide bench")
    for result in results:
        checks = result.checks or [Check(result.scenario.about)]
        suite = _add(root, "testsuite", name=result.name, time=f"{result.real_s:.1f}", errors=0)
        suite.set("tests", str(len(checks)))
        suite.set("failures", str(len(result.failures)))
        suite.set("skipped", str(int(bool(result.skipped))))
        properties = _add(suite, "properties")
        _add(properties, "property", name="speed", value=f"{result.speed:g}")
        if result.note:
            _add(properties, "property", name="note", value=result.note)
        for check in checks:
            case = _add(suite, "testcase", classname=f"bench.{result.name}", name=check.name)
            if result.skipped:
                _add(case, "skipped", message=result.skipped)
            elif check.failure:
                _add(case, "failure", message=check.failure)
            elif check.measured:
                _add(case, "system-out").text = check.measured
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    clean = {key: NOT_XML.sub("?", str(value)) for key, value in attributes.items()}
    return SubElement(parent, tag, clean)
