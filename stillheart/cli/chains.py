"""`stillheart chains`."""

import textwrap
from typing import Annotated

import typer

from stillheart.cli import options


def chains(
    name: Annotated[
        str | None, typer.Argument(help="A chain's name or file, to check it and show its parameters.")
    ] = None,
    sets: options.Sets = None,
    reference: Annotated[bool, typer.Option("--reference", help="Print all chains and gadgets as Markdown.")] = False,
    config_dirs: options.ConfigDirs = None,
    gadget_dirs: options.GadgetDirs = None,
    stock: Annotated[bool, typer.Option("--stock", help="Print which of Gadgetron's configs are served.")] = False,
) -> None:
    """List the chains, or show one's steps and parameters."""
    from stillheart.engine.config.reference import chain_descriptions, markdown_reference, parameters_of, summary_of
    from stillheart.engine.config.stock import markdown_tables
    from stillheart.engine.opening import Opening, chain_for

    settings = options.settings_from(config_dirs, gadget_dirs)
    if stock:
        print(markdown_tables(), end="")
    elif reference:
        print(markdown_reference(settings), end="")
    elif name is None:
        for chain, text in chain_descriptions(settings).items():
            print(textwrap.fill(text, 100, initial_indent=f"{chain:17}", subsequent_indent=" " * 17) or chain)
    else:
        for step, gadget in chain_for(
            Opening(options.config_from(name)),
            settings,
            options.assignments(sets),
            lambda _, text, /, **evidence: print(text),
        ).steps:
            print(f"{step}: {summary_of(type(gadget))}")
            for parameter in parameters_of(type(gadget), gadget):
                print(f"    {step}.{parameter.name} = {parameter.value}")
                print(textwrap.indent(textwrap.fill(parameter.help, 92), " " * 8))
