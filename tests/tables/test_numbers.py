"""Numbers as tables write them."""

import pytest

from streamlocator.tables.numbers import Numbers


@pytest.mark.parametrize(
    ("cell", "beside", "value"),
    [
        ("1,234", "0.5", 1234),
        ("1,234", "0,5", 1.234),
        ("1.234", "0,5", 1234),
        ("1.234", "7", 1.234),
        ("1.234,5", "7", 1234.5),
        ("1,234,567.5", "7", 1234567.5),
        ("1 234,5", "7", 1234.5),
        ("1'234.5", "7", 1234.5),
        ("−3,6E-01", "7", -0.36),
        ("0,360", "0.5", 0.36),
    ],
)
def test_the_other_cells_settle_the_marks(cell, beside, value):
    assert Numbers([cell, beside]).read(cell) == value


@pytest.mark.parametrize(
    ("cell", "cause"), [("1,234", "decimals or thousands"), ("nan", "plain"), ("1e999", "plain")]
)
def test_what_cannot_be_told_is_refused(cell, cause):
    with pytest.raises(ValueError, match=cause):
        Numbers([cell, "7"]).read(cell)
