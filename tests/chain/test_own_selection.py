from stillheart.chain import Selection
from stillheart.gadgets.gridding import _samples


def test_gridding_takes_the_samples_of_a_selection_written_for_the_first_release():
    class Own(Selection):
        def samples(self, resolution_mm=None):
            return "its own"

    assert _samples(Own(scan=None, readouts=None)) == "its own"
