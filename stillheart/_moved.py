"""Keeps the import paths of earlier releases working."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_TO_ENGINE = "chain_yaml cluster external_host gadgetron_xml loading meter opening pipeline reference registry"
_HOMES = {
    **{f"chain.{name}": f"engine.{name}" for name in f"{_TO_ENGINE} session survey".split()},
    **{f"mrd.{name}": f"export.{name}" for name in ("dicom", "display", "nifti", "outputs", "stacks")},
    **{f"motion.{name}": f"anatomy.{name}" for name in ("heart", "ventricle")},
    "chain.offline": "api",
    "engine.offline": "api",
    "chain.images": "chain.volume",
    "chain.items": "chain",
    "chain.noise_store": "acquisition.noise_store",
    "chain.rows": "encoding.rows",
    "chain.sampling": "_moved_sampling",
}


class _Forwarder:
    """Gives the very module that an old name stands for, so that there is one copy of each class."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_moved = name.startswith("stillheart.") and name.removeprefix("stillheart.") in _HOMES
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = _HOMES[module.__name__.removeprefix("stillheart.")]
        sys.modules[module.__name__] = importlib.import_module(f"stillheart.{home}")


sys.meta_path.append(_Forwarder())
