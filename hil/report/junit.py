"""A verification as JUnit XML: one case for each operating point and entry of the goal."""

from xml.etree import ElementTree

from hil.results.verification import Verification


def _legal(text: str) -> str:
    """XML cannot hold control characters, even escaped."""
    return "".join(character if character.isprintable() else "?" for character in text)


def junit_text(verification: Verification, title: str) -> str:
    root = ElementTree.Element("testsuites", name="hil verify")
    suite = ElementTree.SubElement(root, "testsuite", name=_legal(title))
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in vars(verification.pid).items():
        ElementTree.SubElement(properties, "property", name=name, value=repr(value))
    for point in verification.points:
        for entry, verdict in verification.entries.items():
            name = _legal(f"{entry} at {point.name}")
            case = ElementTree.SubElement(suite, "testcase", classname=_legal(title), name=name, time="0")
            if miss := point.miss_of.get(entry):
                failure = ElementTree.SubElement(case, "failure", message=_legal(miss), type="goal")
                failure.text = _legal(miss)
            figures = f"{entry} is {point.predicted[entry]:.6g}; the goal allows {verdict.limit:g}"
            ElementTree.SubElement(case, "system-out").text = figures
    counts = {"tests": len(suite.findall("testcase")), "failures": len(suite.findall("*/failure"))}
    for element in (root, suite):
        element.attrib |= {key: str(count) for key, count in counts.items()} | {"errors": "0", "time": "0"}
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
