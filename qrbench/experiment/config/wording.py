"""The text of a table's title, headings and notes, which may have a form of its own in LaTeX."""

import re
from itertools import accumulate
from typing import Annotated

from pydantic import AfterValidator

from qrbench.errors import SettingError
from qrbench.validation import Section


def _check_latex(latex: str) -> str:
    """Refuse the slips that would stop a whole manuscript from compiling."""
    bare = re.sub(r"\\.", "", latex)
    depths = list(accumulate(1 if sign == "{" else -1 for sign in re.findall(r"[{}]", bare)))
    if not latex.isprintable():
        raise SettingError(
            (), "has a control character. Put LaTeX in single quotes, in which a backslash stays one."
        )
    if depths and (min(depths) < 0 or depths[-1] != 0):
        raise SettingError((), "has a { or a } without its partner.")
    if bare.count("$") % 2:
        raise SettingError((), "has a $ without its partner.")
    if sign := re.search(r"[%&#]", bare):
        raise SettingError((), f"has a bare {sign[0]}. Write \\{sign[0]}.")
    return latex


class TextWithLatex(Section):
    """The `latex` is set as it is written. Every other format shows the `text`."""

    text: str
    latex: Annotated[str, AfterValidator(_check_latex)]


def _check_label(label: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_:.-]{0,99}", label):
        raise SettingError(
            (), "names a file too, so it may have only letters, digits and _ : . - as in tab:errors."
        )
    return label


Wording = str | TextWithLatex
LatexLabel = Annotated[str, AfterValidator(_check_label)]
