import contextlib

import pytest
from fuzz import parsers

from stillheart import StillheartError


@pytest.mark.parametrize("name", parsers.PARSERS)
def test_the_fuzzer_starts_from_inputs_that_get_through(name):
    passed = 0
    for seed in parsers.seeds(name):
        with contextlib.suppress(StillheartError):
            parsers.PARSERS[name](seed)
            passed += 1
    assert passed > len(parsers.seeds(name)) / 2
