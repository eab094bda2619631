import pytest

from crossloop.config.number import parse_number


@pytest.mark.parametrize(
    ("text", "number"), [("1,5", 1.5), ("-0,125", -0.125), ("1.234", 1.234), ("1234,567", 1234.567), ("2e3", 2000)]
)
def test_a_comma_or_a_point_marks_decimals(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("text", ["1,234", "-12,000", "1,234,567"])
def test_a_comma_that_could_mark_thousands_is_refused(text):
    with pytest.raises(ValueError, match="could mark decimals or thousands"):
        parse_number(text)


@pytest.mark.parametrize("text", ["", "1,", "1,2,3", "1.234,5", "one"])
def test_anything_else_is_no_number(text):
    with pytest.raises(ValueError, match="should be a number"):
        parse_number(text)
