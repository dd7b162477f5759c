"""Answers to `gadgetron_ismrmrd_client -Q`."""

from importlib.metadata import version
from importlib.util import find_spec

from stillheart import __version__
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import chain_files
from stillheart.resources import usable_cores, usable_memory_bytes


def answer(query: str, settings: Settings) -> str:
    answers = {
        "ismrmrd::version": version("ismrmrd"),
        "gadgetron::version": f"Stillheart {__version__}",
        "gadgetron::build": f"Stillheart {__version__}",
        "gadgetron::info": f"Stillheart {__version__}, {usable_cores()} cores, {usable_memory_bytes() >> 20} MB",
        "gadgetron::info::memory": usable_memory_bytes(),
        "gadgetron::info::python": int(find_spec("gadgetron") is not None),
        "gadgetron::info::matlab": 0,
        "gadgetron::info::cuda": 0,
        "gadgetron::cuda::devices": 0,
        "gadgetron::cuda::memory": 0,
        "stillheart::chains": " ".join(sorted(chain_files(settings.config_dirs))),
    }
    return str(answers.get(query.strip().lower(), "Unknown query"))
