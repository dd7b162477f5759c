"""A chain does what it says, or is refused."""

import pytest
from pydantic import ValidationError
from support import plain_scan

from stillheart import StillheartError, reconstruct
from stillheart.chain import FistaSolver
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import build_chain, steps_from_text
from stillheart.priors import Wavelets


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ("self_gating, binning, gridding, coil_combine", "gridding would pool all bins"),
        ("self_gating, binning, total_variation", "total_variation would pool all bins"),
        ("simba, total_variation, prost", "prost would get nothing, since total_variation uses up"),
        ("self_gating, simba, sense, fnav, sense", "fnav would get nothing"),
        ("simba, gridding, coil_combine, coil_combine", "coil_combine would get nothing"),
    ],
)
def test_a_step_that_would_pool_bins_or_get_nothing_is_refused(steps, cause):
    with pytest.raises(StillheartError, match=cause):
        build_chain("mine", steps_from_text(f"[include: _free_running, {steps}, image_output]", "mine"), Settings(), {})


def test_a_solver_behind_the_transform_that_takes_this_scan_is_refused():
    chain = "[buffer, trajectory, select_all, {}, coil_combine, sense, image_output]"
    assert len(reconstruct(plain_scan(), chain.format("gridding")).images) == 1
    with pytest.raises(StillheartError, match="for a Cartesian scan, sense would get nothing"):
        reconstruct(plain_scan(), chain.format("cartesian_fft"))


def test_a_prior_that_the_gadget_would_replace_is_refused():
    class Mine(FistaSolver):
        def make_prior(self):
            return Wavelets(self.weight)

    assert Mine(prior="wavelets").prior == "wavelets"
    with pytest.raises(ValidationError, match="would not be used"):
        Mine(prior="patches")


def test_a_handle_that_the_engine_would_pass_over_is_refused():
    with pytest.raises(StillheartError, match="override `resume`"):

        class Mine(FistaSolver):
            def handle(self, selection, context):
                yield selection
