"""Keeps the import paths of earlier releases working. Nothing in the library imports from here."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVES = [
    ("chain", "engine", "cluster external_host meter opening pipeline session survey"),
    ("chain", "engine.config", "chain_yaml gadgetron_xml loading reference registry"),
    ("engine", "engine.config", "chain_yaml console gadgetron_xml loading reference registry stored_chain"),
    ("mrd", "export", "dicom display nifti outputs stacks"),
    ("motion", "anatomy", "heart ventricle"),
    ("motion", "motion.breathing", "bending breathing_states explained flow fnav inav rejected_lines"),
    ("acquisition", "acquisition.trajectories", "curves lines moments pattern pattern_watch placement shots"),
    ("server", "server.monitoring", "logs metrics queries status"),
    ("simulation", "simulation.bodies", "adult adult_signal anatomy drawn_body labelled_body shapes tissues"),
    ("encoding", "kernels", "axis_matrix cell_fft halves interpolation mixing rows strips warp"),
    ("encoding", "recon", "body_box outside oversampling partial_fourier"),
    ("solvers", "priors", "patches temporal_components temporal_variation total_variation wavelets"),
    ("solvers", "recon", "binned fine_detail linearised surroundings unfolding"),
]
_HOMES = {
    **{f"{old}.{name}": f"{new}.{name}" for old, new, names in _MOVES for name in names.split()},
    **{f"encoding.{name}": "_released.operators" for name in ("operators", "prediction")},
    **{
        f"solvers.{name}": "_released.solvers"
        for name in ["binned_data", "prost", "proximal", "sense", "series_descent"]
    },
    "acquisition.spoke_centres": "acquisition.trajectories.spoke_centres",
    "chain.offline": "api",
    "engine.offline": "api",
    "chain.images": "chain.volume",
    "chain.items": "chain",
    "chain.noise_store": "acquisition.noise_store",
    "chain.rows": "kernels.rows",
    "chain.sampling": "_released.sampling",
    "encoding.displacement": "encoding.effects.displacement",
    "encoding.gradient_delays": "acquisition.trajectories.gradient_delays",
    "encoding.spikes": "acquisition.spikes",
    "encoding.trajectory_units": "acquisition.trajectories.units",
    "lanes": "kernels.lanes",
    "solvers.cartesian_problem": "recon.calibration",
    "solvers.eigen": "kernels.eigen",
    "solvers.motion_resolved": "recon.series",
    "solvers.problem": "recon.still",
}
# Names that an old module had and its new home lacks: where each is now.
_NAMES = {
    "encoding.displacement": {
        "phase_ramps": "kernels.vectors.phase_ramps",
        "regrid": "kernels.axis_matrix.regrid",
        "shifted": "encoding.fourier.shifted",
    },
    "motion.explained": {"trust_by_residual": "motion.breathing.explained.weights_by_residual"},
    "solvers.cartesian_problem": {"CartesianProblem": "_released.operators.CartesianProblem"},
    "solvers.problem": {"MAP_MATRIX": "recon.calibration.MAP_MATRIX", "noise_scale": "encoding.data_term.noise_scale"},
    "solvers.temporal_components": {
        "at_bin_centres": "recon.binned.at_bin_centres",
        "shrink_components": "_released.solvers.shrink_components",
    },
    "solvers.wavelets": {"WaveletShrinkage": "priors.wavelets.Wavelets"},
}


class _Forwarder:
    """Gives the very module that an old name stands for, so that there is one copy of each class."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_moved = name.startswith("stillheart.") and name.removeprefix("stillheart.") in _HOMES
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("stillheart.")
        home = sys.modules[module.__name__] = importlib.import_module(f"stillheart.{_HOMES[old]}")
        for name, place in _NAMES.get(old, {}).items():
            path, _, new_name = place.rpartition(".")
            setattr(home, name, getattr(importlib.import_module(f"stillheart.{path}"), new_name))


sys.meta_path.append(_Forwarder())
