"""Verdicts as JUnit XML: a suite for each model and a test case for each claim."""

from collections.abc import Mapping
from xml.etree import ElementTree

from safecheck.api.findings import Finding, Findings, Verdict
from safecheck.reporting.text import title
from safecheck.text import one_line, printable


def junit_xml(results: Mapping[str, Findings], errors: Mapping[str, str]) -> bytes:
    """Both tables go by the model's path. Whatever is not proved fails, and a model with an error is an error."""
    root = ElementTree.Element("testsuites", name="safecheck")
    for path, findings in results.items():
        suite = ElementTree.SubElement(root, "testsuite", name=title(findings[0].model), file=one_line(path))
        for finding in findings:
            sharing = sum(other.bound == finding.bound for other in findings)
            case = _case(suite, path, str(finding.claim), finding.bound.seconds / sharing)
            if finding.verdict is Verdict.PROVED:
                detail = ElementTree.SubElement(case, "system-out")
            else:
                detail = ElementTree.SubElement(case, "failure", type=finding.verdict.value, message=_summary(finding))
            detail.text = printable(finding)
    for path, message in errors.items():
        suite = ElementTree.SubElement(root, "testsuite", name=one_line(path), file=one_line(path))
        error = ElementTree.SubElement(_case(suite, path, "model", 0), "error")
        error.set("message", one_line(message.partition("\n")[0]))
        error.text = printable(message)
    for group in (root, *root):
        for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            group.set(attribute, str(len(group.findall(f".//{tag}"))))
        group.set("time", f"{sum(float(case.attrib['time']) for case in group.iter('testcase')):.3f}")
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _case(suite: ElementTree.Element, path: str, name: str, seconds: float) -> ElementTree.Element:
    return ElementTree.SubElement(
        suite, "testcase", classname=one_line(path), name=one_line(name), time=f"{seconds:.3f}"
    )


def _summary(finding: Finding) -> str:
    simulation = f"; simulation {finding.simulation.value_text()}" if finding.simulation else ""
    kind = "certified" if finding.bound.certified else "uncertified"
    return one_line(f"{finding.verdict}: {finding.claim}; {kind} {finding.interval_text()}{simulation}")
