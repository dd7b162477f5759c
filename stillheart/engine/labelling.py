"""Telling the series of one run of a sweep from another's."""

from dataclasses import replace

from stillheart.chain import Context, Gadget, Image, Items, Volume
from stillheart.engine.state.state import State


class _Labelled(Gadget):
    consumes = produces = (Volume,)
    word: str
    shared: list[tuple[str, ...]]

    def handle(self, volume: Volume, context: Context) -> Items:
        yield volume if volume.words in self.shared else replace(volume, words=(*volume.words, self.word))


def labelled(steps: list[tuple[Gadget, Context]], word: str, state: State | None) -> list[tuple[Gadget, Context]]:
    """Return the steps with one more before that which turns volumes into images, unless there is no word."""
    for place, (gadget, context) in enumerate(steps if word else ()):
        if Volume in gadget.consumes and Image in gadget.produces:
            return [
                *steps[:place],
                (_Labelled(word=word, shared=state.early_series if state else []), context),
                *steps[place:],
            ]
    return steps
