"""What the steps that use SIMBA's clusters share."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from stillheart.chain.ahead import PassesParts
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.scan import Projections, Scan, Selection
from stillheart.encoding.effects.gain import Gain
from stillheart.encoding.trajectory import Trajectory
from stillheart.errors import StillheartError, TooLittleData, did_you_mean
from stillheart.findings import causes
from stillheart.motion.pilot_tone import tone_points
from stillheart.motion.self_gating import self_gate
from stillheart.motion.signal_changes import slow_functions
from stillheart.motion.simba import Clustering, choose_reference_coils, cluster, is_lopsided, similarity_points

_LEAST_SHOTS_PER_CLUSTER = 3
_SHOTS_TO_CHOOSE_COILS = 600


class SimbaClustering(PassesParts):
    """The clustering, for every gadget that uses it."""

    consumes = (Scan,)
    corrects_motion = True
    needs: ClassVar[tuple[type, ...]] = (Projections, Trajectory)

    source: Literal["projections", "pilot_tone"] = "projections"
    """What shots are compared by."""
    reference_coils: list[str | int] = Field([])
    """Indices from 0, or names from the header. By default the four that see most motion."""
    components: int = Field(20, ge=2, le=200)
    """Principal components, of which the first is left out."""
    fewest_clusters: int = Field(10, ge=1, le=100)
    """The least k to try."""
    most_clusters: int = Field(14, ge=1, le=100)
    """The greatest k to try."""
    prefer_expiration: bool = False
    """Rank end-expiratory clusters first, even if an inspiratory one is larger."""

    @model_validator(mode="after")
    def _ordered(self) -> "SimbaClustering":
        if self.fewest_clusters > self.most_clusters:
            raise ValueError("fewest_clusters is above most_clusters")
        return self

    def label_shots(self, scan: Scan, context: Context) -> np.ndarray:
        """Each shot's cluster, 0 being the best, or -1 for a shot that is not usable."""
        shots = np.flatnonzero(scan.shots.usable)
        if len(shots) < _LEAST_SHOTS_PER_CLUSTER * self.most_clusters:
            raise TooLittleData(f"{len(shots)} shots are too few to cluster; `all_data` reconstructs them")
        coils = self._coils(scan.shots.magnitude[shots[:_SHOTS_TO_CHOOSE_COILS]], context)
        projections, breathing = scan.shots.magnitude[shots, coils.tolist()], None
        if self.prefer_expiration:
            breathing = (scan.gating or self_gate(scan.projection_components())).breathing_at(scan.shot_times_s[shots])
        counts = range(self.fewest_clusters, self.most_clusters + 1)
        by_projections = self.source == "projections" and bool(scan.shots.step_mm)
        if self.source == "pilot_tone":
            middles_s = scan.shot_times_s[shots] + np.median(np.diff(scan.shot_times_s)) / 2
            points = tone_points(scan.tone_components(), middles_s)
        elif not by_projections:
            points = tone_points(scan.projection_components(), scan.shot_times_s[shots])
        else:
            points = similarity_points(projections, self.components)
        clustering, azimuth = cluster(points, counts, breathing), scan.azimuth_before(shots)
        if by_projections and azimuth is not None and is_lopsided(azimuth, clustering.labels == 0):
            context.say("eddy currents sorted the shots by direction, so their effect is removed before clustering")
            clustering = cluster(similarity_points(projections, self.components, azimuth=azimuth), counts, breathing)
        times_s = scan.shot_times_s[shots]
        has_gains = any(isinstance(effect, Gain) for effect in scan.effects)
        if by_projections and has_gains and is_lopsided(2 * np.pi * times_s / times_s[-1], clustering.labels == 0):
            context.say("the changing signal sorted the shots by time, so its effect is removed before clustering")
            trends = slow_functions(times_s)[:, 1:]
            points = similarity_points(projections, self.components, azimuth=azimuth, trends=trends - trends.mean(0))
            clustering = cluster(points, counts, breathing)
        _record(context, projections[:, 0], scan.shot_times_s[shots], scan.shots.step_mm, clustering)
        context.record(reference_coils=coils)
        labels = np.full(len(scan.shots.usable), -1)
        labels[shots] = clustering.labels
        return labels

    def _coils(self, projections: np.ndarray, context: Context) -> np.ndarray:
        if not self.reference_coils:
            return choose_reference_coils(projections, 4)
        names, count = context.acquisition.receiver.coil_names, projections.shape[1]
        known = {str(index): index for index in range(count)} | dict(zip(names, range(count), strict=False))
        known |= {name.rpartition(":")[2]: known[name] for name in names[:count] if _is_unique(name, names)}
        for wanted in map(str, self.reference_coils):
            if wanted not in known:
                raise StillheartError(
                    f"simba.reference_coils: no coil {wanted[:40]!r} among {count}{did_you_mean(wanted, known)}"
                )
        return np.array([known[str(wanted)] for wanted in self.reference_coils])


def without_heartbeat(scan: Scan, context: Context, *words: str) -> Selection:
    """SIMBA needs no triggers. But where nothing breathes either, as in a phantom, all readouts are alike."""
    is_alive = scan.gating is not None and scan.gating.breathing is not None
    if is_alive and scan.shots.usable.sum() >= _LEAST_SHOTS_PER_CLUSTER * SimbaClustering().most_clusters:
        context.report(
            causes.HEARTBEAT_LOST, "without a heartbeat there is no resting phase, so SIMBA's cluster is used"
        )
        selection = scan.select(
            SimbaClustering().label_shots(scan, context)[scan.shot_of_readout] == 0, *words, "SIMBA"
        )
    else:
        context.report(causes.HEARTBEAT_LOST, "without a heartbeat there is no resting phase, so all data are used")
        selection = scan.select(True, *words, "AllData")
    return replace(selection, comments=("no heartbeat found",))


def _is_unique(name: str, names: list[str]) -> bool:
    """Whether the element alone, such as `B11` of `Body:1:B11`, names this coil."""
    element = name.rpartition(":")[2]
    return not element.isdigit() and sum(other.rpartition(":")[2] == element for other in names) == 1


def _record(
    context: Context, projections: np.ndarray, times_s: np.ndarray, step_mm: float, clustering: Clustering
) -> None:
    chosen, points, size = clustering.labels == 0, clustering.points, projections.shape[1]
    shown = times_s < times_s[0] + 25
    reach_mm = abs(step_mm) * size / 4
    picture = projections[shown, size // 4 : size - size // 4].T[:: 1 if step_mm > 0 else -1]
    marks = {"chosen shots": (times_s[shown & chosen], np.full((shown & chosen).sum(), -0.94 * reach_mm))}
    strip = Plot("Superior-inferior projections", "time (s)", "towards the head (mm)", points=marks, picture=picture)
    strip.extent = (times_s[0], times_s[shown][-1], -reach_mm, reach_mm)
    clouds = [points[clustering.labels == label] for label in range(clustering.count)]
    planes = {f"_{n}" if n else "chosen": (c[:, 0], c[:, min(1, c.shape[1] - 1)]) for n, c in enumerate(clouds)}
    context.record(*[strip] * bool(step_mm))
    context.record(Plot("Clusters", "second principal component", "third principal component", points=planes))
    context.record(clusters=clustering.count, shots_chosen=chosen.sum(), share_chosen=round(chosen.mean(), 3))
