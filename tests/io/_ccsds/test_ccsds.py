"""The encodings and times that CCSDS messages share."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxod.io._ccsds.encoding import Block, Field, Item, format_times, message_text, parse_times, read_items
from jaxod.numerics import InputError
from jaxod.time import Epoch


def test_kvn_items():
    text = "\tX = 1.5 [km]\n\n COMMENT a = b\nmeta_start\nOBJECT_NAME = ISS [ZARYA]\n2020-001T00:00:00 1 2"
    assert read_items("f", text.split("\n")) == [
        Item("X", "1.5", 1, "km"),
        Item("COMMENT", "a = b", 3),
        Item("META_START", "", 4),
        Item("OBJECT_NAME", "ISS [ZARYA]", 5),
        Item("", "2020-001T00:00:00 1 2", 6),
    ]


@given(st.floats(allow_nan=False, allow_infinity=False), st.text("<>&\"'=]ø A"), st.booleans())
def test_fields_read_back(number, text, xml):
    fields = [Field("X", number, "km"), Field("USER_DEFINED_NOTE", text.strip())]
    written = message_text("OPM", "3.0", [Block("segment", fields)], xml=xml)
    items = {item.keyword: item for item in read_items("f", written.split("\n"))}
    assert (float(items["X"].value), items["X"].unit) == (number, "km")
    assert (items["USER_DEFINED_NOTE"].value, items["CCSDS_OPM_VERS"].value) == (text.strip(), "3.0")


def test_text_cannot_add_a_line():
    with pytest.raises(InputError, match="one line"):
        message_text("OPM", "3.0", [Block("segment", [Field("OBJECT_NAME", "A\nX = 1")])], xml=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE tdm [\n<!ENTITY a "text">]><tdm>&a;</tdm>', "f:2: XML entities"),
        ("<a>" * 40, "f:1: .* nested"),
        ("\n<tdm>\n<body>", "f:3: the XML is cut off"),
    ],
)
def test_unreadable_xml(text, message):
    with pytest.raises(InputError, match=message):
        read_items("f", text.split("\n"))


def test_times():
    leap = parse_times(["2016-366T23:59:60.5Z", "2017-01-01T00:00:00.0000000001"], [1, 2], "UTC", "f")
    assert format_times(leap) == ("UTC", ["2016-12-31T23:59:60.500", "2017-01-01T00:00:00.0000000001"])
    assert format_times(Epoch(["2020-01-01T00:00:00 A.1"])) == ("TAI", ["2019-12-31T23:59:59.9656183"])
    for bad in ("2020-02-30T00:00:00", "2020-001T00:00:00+01:00", "12.5"):
        with pytest.raises(InputError, match="f:9: "):
            parse_times(["2020-001T00:00:00", bad], [8, 9], "TAI", "f")
