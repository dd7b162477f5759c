import contextlib

import pytest
import support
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


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("<minimum>0<", "<minimum>1e308<"),
        ("<center>2<", "<center>1e30<"),
        ("<x>32<", "<x>1e308<"),
    ],
)
def test_a_header_number_that_would_overflow_is_named(good, bad):
    xml = support.header((8, 4, 1), (4, 4, 1), limits={"kspace_encoding_step_1": (3, 2)}).xml
    assert good in xml
    with pytest.raises(StillheartError, match=r"is '1e30\d?'; it must be a number from 0 to"):
        parsers.headers(xml.replace(good, bad).encode())
