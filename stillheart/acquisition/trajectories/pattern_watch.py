"""Keeping a phyllotaxis checked against the data while they stream in."""

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction, Note, Pattern
from stillheart.acquisition.trajectories.pattern import MOST_SHOTS, Fit, fit_pattern, stated_shot_counts
from stillheart.acquisition.trajectories.spoke_centres import SpokeCollector
from stillheart.encoding.trajectory import POLAR_LAWS
from stillheart.findings import causes
from stillheart.mrd.header import Limit

_PARAMETERS = "trajectory.shots with trajectory.pattern"
_LONGEST_USUAL_SCAN = 20_000  # shots
_SHOTS_TO_WARN_EARLY = 128


class PatternWatch:
    """A count that the header suggests and the data confirm is checked once more; any other, as the shots double."""

    def __init__(self, length: int, positions: np.ndarray, limit: Limit | None, choices: Choices, note: Note) -> None:
        self._collector, self._choices, self._note = SpokeCollector(length, positions), choices, note
        self._maximum = limit.maximum - limit.minimum if limit else 0
        self._stated = [choices.shots] if choices.shots else stated_shot_counts(self._maximum)
        self._received = self._due = 0
        self._fit: Fit | None = None

    def add(self, data: np.ndarray, shot: np.ndarray) -> None:
        """data: (readout, coil, sample), straightened; shot: (readout,)."""
        self._collector.add(data, shot)
        self._received = max(self._received, int(shot.max()) + 1)

    def current(self) -> Fit:
        if self._fit is None or self._received >= self._due:
            self._fit, planned = (fit := self._fitted([])), fit.pattern.shots
            self._due = min(2 * self._received, planned + 1)
            if fit.is_confirmed and planned in self._stated:
                self._due = planned + 1 if self._received >= 0.2 * planned else int(0.4 * planned)
            elif not fit.is_confirmed:
                self._due = 2 * self._received
                if self._received >= _SHOTS_TO_WARN_EARLY:
                    self._note(
                        Correction(
                            "no known trajectory fits the first shots", "images may be wrong", cause=causes.SO_FAR
                        )
                    )
        return self._fit

    def final(self) -> Pattern:
        """At the end of the scan, with what there is to say about it."""
        fit = self._fit
        if fit is None or not fit.is_confirmed or fit.pattern.shots != self._received:
            fit = self._fitted([self._received])
        shots, law = fit.pattern.shots, fit.pattern.law
        if self._received < shots:
            self._note(
                Correction(
                    f"the scan stopped after {self._received} of {shots} shots",
                    "the rest never came",
                    cause=causes.DATA_MISSING,
                )
            )
        taken = f"a {law} phyllotaxis of {shots} shots"
        if not fit.is_confirmed:
            finding = f"the trajectory is not confirmed, so the images may be wrong; it is taken as {taken}"
            self._note(Correction(finding, fit.evidence, _PARAMETERS, cause=causes.TRAJECTORY_UNSURE))
        elif shots != (self._choices.shots or self._maximum + 1):
            stated = self._choices.shots or self._maximum + 1
            evidence = f"{stated} {'was' if stated == 1 else 'were'} stated, but {fit.evidence}"
            cause = causes.SHOTS_COUNTED if shots in self._stated else causes.HEADER_OVERRULED
            self._note(Correction(f"the trajectory is {taken}", evidence, _PARAMETERS, cause=cause))
        else:
            self._note(Correction(f"the trajectory is {taken}", fit.evidence, _PARAMETERS, is_warning=False))
        if (centres := self._collector.centres()) and (share := centres.share_out_of_step()) > 0.1:
            evidence = f"{share:.0%} of the shots start with another spoke than the first ones do"
            self._note(
                Correction(
                    "readouts seem lost, so the images may be wrong",
                    evidence,
                    "counting idx.segment",
                    cause=causes.TRAJECTORY_UNSURE,
                )
            )
        return fit.pattern

    def _fitted(self, also_likely: list[int]) -> Fit:
        stated, received = [count for count in self._stated if count >= self._received], self._received
        laws = list(POLAR_LAWS) if self._choices.pattern == "auto" else [self._choices.pattern]
        if self._choices.shots and stated:
            return fit_pattern(self._collector.centres(), stated, [], laws)
        # With no evidence, what has come is a better guess than a limit that may be a multiple.
        plain = [count for count in stated[:2] if count >= self._maximum and count < 2 * _LONGEST_USUAL_SCAN]
        likely = [count for count in also_likely if count in stated] + plain + also_likely + stated
        others = range(received, min(max(_LONGEST_USUAL_SCAN, 3 * received), MOST_SHOTS) + 1)
        return fit_pattern(self._collector.centres(), list(dict.fromkeys(likely)), others or [received], laws)
