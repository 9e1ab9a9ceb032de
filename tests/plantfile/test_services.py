"""The `services` section, and the mimic."""

import pytest

from loopwright.plantfile import load
from support import RACK, errors_of, pid, text_of

SVG = '<svg xmlns="http://www.w3.org/2000/svg">\n%s\n</svg>'


@pytest.mark.parametrize(
    ("services", "words"),
    [
        ("{wbe: {}}", "did you mean web?"),
        ("{web: {listen: 'http://localhost:80'}}", "is no address; write a port"),
        ("{web: {listen: 70000}}", "is no address"),
        ("{web: {tls: {key: k.pem}}}", "certificate"),
    ],
)
def test_a_wrong_service_is_an_error(services, words):
    (error,) = errors_of(text_of(f"services: {services}"))
    assert (error.line, words in error.message) == (4, True)


@pytest.mark.parametrize(
    ("drawing", "words"),
    [
        (None, "there is no file"),
        ("<svg", "not well-formed"),
        ("<html/>", "not an SVG drawing"),
        ('<!DOCTYPE svg [<!ENTITY a "b">]><svg/>', "declares entities"),
        (SVG % ("<g>" * 99 + "</g>" * 99), "nest over 60 deep"),
        (SVG % '<text data-text="PV3"/>', "m.svg:2: data-text: unknown signal PV3; did you mean"),
        (SVG % '<rect data-text="PV"/>', "a rect has no text"),
        (SVG % '<rect data-level="PV"/>', "PV has no range"),
        (SVG % '<rect data-level="PV" data-range="9 1"/>', "the lowest and the highest"),
        (SVG % '<rect data-alarm="PV"/>', "PV is a number; name a switch"),
        (SVG % '<rect data-loop="PV"/>', "there is no loop PV"),
        (SVG % '<rect data-levle="PV" data-name="Layer 1"/>', "did you mean data-level?"),
    ],
)
def test_a_fault_in_the_mimic_is_only_a_warning(tmp_path, drawing, words):
    (tmp_path / "plant.yaml").write_text(text_of("mimic: m.svg", RACK, f"blocks: {{L: {pid()}}}"))
    if drawing is not None:
        (tmp_path / "m.svg").write_text(drawing, encoding="utf-16")
    (warning,) = load(tmp_path / "plant.yaml").warnings
    assert words in warning.message
