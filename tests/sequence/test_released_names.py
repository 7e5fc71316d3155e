"""The part of tests/released that needs SeQUeNCe."""

import pytest

from tests.released import defaults
from tests.released.names import NEEDS_SEQUENCE, broken
from tests.released.releases import RELEASES


def of_the_bridge(release, name):
    return {key: was for key, was in release.stored(name).items() if key.startswith(NEEDS_SEQUENCE)}


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_short_case_the_bridges_released_names_take_the_same_calls_with_the_same_defaults(release):
    names = of_the_bridge(release, "names")
    assert names
    assert broken(names) == {}
    assert defaults.changed(defaults.of_names(names), of_the_bridge(release, "defaults")) == {}
