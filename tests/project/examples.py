"""`examples.py PAGE`: run a page's Python examples in the present folder, with the files that it gives."""

import re
import sys
from pathlib import Path

BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)? *```(sh|python|yaml)\n(.*?) *```", re.DOTALL)


def other_blocks(page):
    """Runs the Python and writes the files, in order, and yields each other block's language and text."""
    names = {}
    for file, language, text in BLOCK.findall(page.read_text()):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text)
        elif language == "python":
            exec(text, names)
        else:
            yield language, text


if __name__ == "__main__":
    list(other_blocks(Path(sys.argv[1])))
