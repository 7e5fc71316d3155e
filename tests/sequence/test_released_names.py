"""The part of tests/released that needs SeQUeNCe."""

from tests.released.names import NEEDS_SEQUENCE, broken, stored


def test_short_case_the_bridges_released_names_take_the_same_calls():
    names = {name: was for name, was in stored("names").items() if name.startswith(NEEDS_SEQUENCE)}
    assert names
    assert broken(names) == {}
