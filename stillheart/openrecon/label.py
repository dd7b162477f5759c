"""The image's label, in version 1.1.0 of OpenRecon's schema."""

from typing import Any

from stillheart import __version__
from stillheart.chain.settings import Settings
from stillheart.engine.config.console import CHOICES, DEFAULT_CHAIN, USUAL
from stillheart.engine.config.loading import steps_by_name
from stillheart.engine.config.reference import chain_descriptions
from stillheart.server.options import ServerOptions

LABEL_NAME = "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"
NAME = "Stillheart"
_MEMORY_MB = 12_000  # a full-size 5D scan, and the server beside it
_UNREGULATED = (
    "manufacturer_address", "made_in", "manufacture_date", "material_number", "gtin", "udi",
    "special_operating_instructions",
)  # fmt: skip


def console_chains() -> dict[str, str]:
    """Those that end in images, with their descriptions; the default first."""
    settings = Settings()
    chains = sorted(chain_descriptions(settings).items(), key=lambda chain: chain[0] != DEFAULT_CHAIN)
    return {name: text for name, text in chains if steps_by_name(name, settings)[-1].gadget == "image_output"}


def label() -> dict[str, Any]:
    chains = {name: name.replace("_", " ") for name in console_chains()}
    parameters = [_choice("config", "Reconstruction", "It must suit the sequence; see the manual.", chains)]
    for key, choice in CHOICES.items():
        names = {USUAL: "Usual"} | {value: name for value, (name, _) in choice.values.items()}
        parameters.append(_choice(key, choice.label, choice.information, names))
    regulatory = dict.fromkeys(_UNREGULATED, "none") | {
        "device_trade_name": NAME,
        "production_identifier": __version__,
        "safety_advices": "For research only. Not a medical device, and not for diagnosis.",
        "additional_relevant_information": "No scanner has run this package yet.",
    }
    return {
        "general": {
            "name": {"en": NAME},
            "version": __version__,
            "vendor": NAME,
            "information": {"en": "Motion-corrected reconstruction of free-breathing whole-heart MRI, for research."},
            "id": NAME.lower(),
            "regulatory_information": regulatory,
        },
        "reconstruction": {
            "transfer_protocol": {"protocol": "ISMRMRD", "version": "1.4.1"},
            "port": ServerOptions.port,
            "emitter": "raw",
            "injector": "image",
            "can_process_adjustment_data": False,
            "can_use_gpu": False,
            "min_required_memory": _MEMORY_MB,
            "min_count_required_cpu_cores": 2,
            "content_qualification_type": "RESEARCH",
        },
        "parameters": parameters,
    }


def _choice(key: str, name: str, information: str, values: dict[str, str]) -> dict[str, Any]:
    """The first value is the default."""
    return {
        "id": key,
        "type": "choice",
        "label": {"en": name},
        "information": {"en": information},
        "values": [{"id": value, "name": {"en": shown}} for value, shown in values.items()],
        "default": next(iter(values)),
    }
