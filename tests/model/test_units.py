import pytest

from ctrl.model.units import format_rate, parse_capacity, parse_delay, parse_rate


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("10G", 1e10),
        ("2.5 Gbps", 2.5e9),
        ("500m", 5e8),
        ("64 kbit/s", 64e3),
        ("1e6", 1e6),
        ("1_000", 1e3),
        ("0", 0),
    ],
)
def test_rates_are_read_as_typed(text, rate):
    assert parse_rate(text) == rate


@pytest.mark.parametrize("text", ["-1G", "fast", "nan", "inf", "1e999", "10GB", "10 MBps", "1,5G", ""])
def test_doubtful_rates_are_refused(text):
    with pytest.raises(ValueError, match=text or "not a rate"):
        parse_rate(text)


def test_a_capacity_is_above_zero():
    with pytest.raises(ValueError, match="above zero"):
        parse_capacity("0G")


@pytest.mark.parametrize(("text", "seconds"), [("5ms", 0.005), ("250 µs", 250e-6), ("0.1s", 0.1), ("0", 0)])
def test_delays_are_read_as_typed(text, seconds):
    assert parse_delay(text) == seconds


@pytest.mark.parametrize("text", ["5", "-1ms", "1e999s", "soon"])
def test_doubtful_delays_are_refused(text):
    with pytest.raises(ValueError, match=text):
        parse_delay(text)


@pytest.mark.parametrize(("rate", "text"), [(2.5e9, "2.5 Gbit/s"), (1234567, "1.235 Mbit/s"), (0, "0 bit/s")])
def test_rates_are_shown_with_a_prefix(rate, text):
    assert format_rate(rate) == text
