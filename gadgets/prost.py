"""3D-PROST."""

from stillheart.chain.solver import Solver
from stillheart.recon.prost import ProstMethod


class Prost(ProstMethod, Solver):
    """3D-PROST: alternate between SENSE and low-rank denoising of groups of similar patches."""

    word = "PROST"
