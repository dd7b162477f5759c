"""What programs can rely on in whichever Stillheart is imported. `surface.json` is what has been promised."""

import importlib
import inspect

import typer

MODULES = {
    "stillheart": ["reconstruct", "StillheartError"],
    "stillheart.api": ["Result"],
    "stillheart.mrd.files": ["read_images"],
    "stillheart.in_gadgetron": ["recon"],
    "stillheart.simulation.protocol": ["Protocol"],
    "stillheart.simulation.quality": ["Judge"],
    "stillheart.simulation.scanner": ["Simulation"],
    "stillheart.simulation.subject": ["Subject"],
    "stillheart.simulation.truth": ["Truth"],
    "stillheart.encoding.nufft": ["Nufft"],
    "stillheart.encoding.trajectory": ["Spokes", "phyllotaxis"],
}


def surface():
    """One line for each name, member, argument, flag, chain and parameter."""
    from stillheart import chain, cli
    from stillheart.engine.config.loading import chain_files
    from stillheart.engine.config.migrations import migrations_of
    from stillheart.engine.config.registry import find_gadget, gadget_names

    lines = {f"chain {name}" for name in chain_files()} | set(flags(typer.main.get_command(cli.app), "stillheart"))
    for name, kind in ((name, find_gadget(name)) for name in gadget_names()):
        lines |= {
            f"gadget {name}",
            *(f"gadget {name}.{field}" for field in (*kind.model_fields, *migrations_of(name, kind))),
        }
    for module, names in (MODULES | {"stillheart.chain": chain.__all__}).items():
        for name in names:
            lines |= set(members(getattr(importlib.import_module(module), name), f"{module}.{name}"))
    return lines


def flags(command, name):
    yield from (f"{name} {flag}" for option in command.params for flag in option.opts + option.secondary_opts)
    for word, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{name} {word}")


def members(value, name):
    yield name
    if inspect.isfunction(value):
        yield from (f"{name}({n}: {argument})" for n, argument in enumerate(inspect.signature(value).parameters))
    elif inspect.isclass(value):
        for kind in (kind for kind in value.__mro__ if kind.__module__.startswith("stillheart")):
            yield from (f"{name}.{field}" for field in getattr(kind, "__annotations__", {}) if field[0] != "_")
            for member, inner in vars(kind).items():
                if member[0] != "_" and not member.startswith("model_"):
                    yield from members(getattr(inner, "__func__", inner), f"{name}.{member}")
