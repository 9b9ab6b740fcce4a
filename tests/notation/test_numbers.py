import pytest
from hypothesis import given
from hypothesis import strategies as st

from trimpot_notation.numbers import format_number, parse_number, parse_quantity


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("4.7k", 4700, ""), ("4k7", 4700, ""), ("10 pF", 1e-11, "F"), ("2µ", 2e-6, ""), ("2μA", 2e-6, "A"),
        ("1meg", 1e6, ""), ("1MEG", 1e6, ""), ("1 megohm", 1e6, "Ω"), ("5 MHz", 5e6, "Hz"), ("5 mHz", 5e-3, "Hz"),
        ("1 MΩ", 1e6, "Ω"), ("1f", 1e-15, ""), ("1 fF", 1e-15, "F"), ("0.18U", 0.18e-6, ""), ("4.7n", 4.7e-9, ""),
        ("3 A", 3, "A"), ("2 mm", 2e-3, "m"), ("2 mS", 2e-3, "S"), ("2 ms", 2e-3, "s"),
        (" −40\N{NO-BREAK SPACE}°C ", -40, "°C"),
        ("60 dB", 60, "dB"), ("1e-3k", 1, ""), (".5", 0.5, ""), ("20 V/us", 2e7, "V/s"),
        ("3 nV/sqrt(Hz)", 3e-9, "V/√Hz"), ("20 MV/s", 2e7, "V/s"), ("20 mV/s", 0.02, "V/s"),
    ],
)  # fmt: skip
def test_numbers_as_engineers_type_them(text, value, unit):
    assert parse_quantity(text) == (value, unit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5M", 'write "5m" or "5meg"'),
        ("5MA", 'write "5mA" or "5megA"'),
        ("5 MV/us", "milli to SPICE"),
        ("5mhz", "milli to SPICE"),
        ("1F", "femto to SPICE"),
        ("4,7k", "decimal point"),
        ("5 furlongs", "unknown prefix or unit"),
        ("1e999", "too large"),
        ("nan", "not a number"),
        ("", "not a number"),
        ("1" * 1000, "not a number"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_number(text)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (4.7e-6, "F", "4.7 uF"),
        (2e6, "", "2meg"),
        (999.99, "Hz", "1 kHz"),
        (0.5, "", "0.5"),
        (0.02, "dB", "0.02 dB"),
        (0, "V", "0 V"),
    ],
)
def test_numbers_for_people(value, unit, text):
    assert format_number(value, unit) == text


@given(st.floats(-1e30, 1e30), st.sampled_from(["", "Hz", "Ω", "dB", "s", "V/s"]))
def test_what_is_shown_can_be_typed_back(value, unit):
    assert parse_number(format_number(value, unit, digits=12)) == pytest.approx(value, rel=1e-11, abs=1e-300)
