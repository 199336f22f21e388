"""Tables in LaTeX, for a document that loads booktabs and graphicx."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby

from qrbench.display.table import BEST, TIED, Entry, Table, WithLatex
from qrbench.display.text import plain

_COMMANDS = {BEST: r"\textbf", TIED: r"\textit"}
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " mathrm{o} pi rho varsigma sigma tau upsilon varphi chi psi omega"
_MATH = {chr(ord("α") + index): name for index, name in enumerate(_GREEK.split())} | {
    **{"Δ": "Delta", "Σ": "Sigma", "Φ": "Phi", "Ω": "Omega", "†": "dagger", "‡": "ddagger", "×": "times"},
    **{"≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "±": "pm", "√": "surd", "·": "cdot", "∞": "infty"},
    **{"‖": "Vert", "|": "vert", "\\": "backslash", "~": "sim", "≫": "gg", "→": "to"},
}
_ESCAPES = (
    {letter: f"$\\{name}$" for letter, name in _MATH.items()}
    | {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {"^": r"\^{}", "<": "$<$", ">": "$>$", "−": "$-$", "′": "$'$", "²": "$^2$", "¹": "$^1$"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}", '"': "''", "–": "--", "—": "---", "’": "'", "‘": "`"}
    | {
        "“": "``",
        "”": "''",
        "ß": r"\ss{}",
        "ø": r"\o{}",
        "Ø": r"\O{}",
        "€": r"\texteuro{}",
        "£": r"\pounds{}",
    }
)
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}
_ROWS_PER_PAGE = 42
_MINUS = re.compile(r"(?<![\w-])-(?=\d)")  # a hyphen that starts a number


def escape(text: str) -> str:
    """Plain ASCII that pdflatex sets as this text. A letter that it has no glyph for shows its code point."""
    if isinstance(text, WithLatex):
        # At the start of a row, LaTeX would take a [ or a * as part of the line break before it.
        return "{}" + text.latex if text.latex.lstrip().startswith(("[", "*")) else text.latex
    return "".join(map(_letter, plain(text)))


def joined(parts: Sequence[str]) -> str:
    """The texts one after another. Those that have a form of their own in LaTeX keep it."""
    text = "".join(parts)
    if not any(isinstance(part, WithLatex) for part in parts):
        return text
    return WithLatex.of(text, "".join(map(_with_its_spaces, parts)))


def with_subscript(heading: str) -> str:
    """One of our own headings, in which a final β1 is set as β₁."""
    match = re.fullmatch(r"(.*)β(\d+)", heading)
    if not match:
        return heading
    return joined([match[1], WithLatex.of(f"β{match[2]}", f"$\\beta_{{{match[2]}}}$")])


def _with_its_spaces(text: str) -> str:
    before = " " if text.startswith(" ") else ""
    after = " " if text.endswith(" ") else ""
    return before + escape(text) + after


def _letter(letter: str) -> str:
    if letter in _ESCAPES or letter.isascii():
        return _ESCAPES.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFKD", letter))
    if base.isascii() and base.isalnum():
        if not accents:
            return base
        if len(accents) == 1 and accents[0] in _ACCENTS:
            return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def heading(text: str) -> str:
    return f"\\subsection*{{{escape(text)}}}"


def notes(texts: list[str]) -> str:
    return "\n".join(f"{{\\footnotesize\\noindent {escape(text)}\\par}}" for text in texts)


def _entry(entry: Entry, is_number: bool) -> str:
    text = escape(entry.text)
    if is_number:
        text = _MINUS.sub("$-$", text)
    if entry.mark in _COMMANDS:
        return f"{_COMMANDS[entry.mark]}{{{text}}}"
    return text


def _pages(table: Table) -> list[list[str]]:
    """The lines of the table's rows, by page. A block is split only if it is longer than a page."""
    pages: list[list[str]] = [[]]
    has_groups = len(table.rows) > len(table.blocks)
    for block in table.blocks:
        if pages[-1] and len(pages[-1]) + len(block) > _ROWS_PER_PAGE:
            pages.append([])
        for index, row in enumerate(block):
            if len(pages[-1]) >= _ROWS_PER_PAGE:
                pages.append([])
            line = _row([_entry(entry, at >= table.stubs) for at, entry in enumerate(row)])
            if (index == 0 and has_groups) or not pages[-1]:
                line = r"\midrule " + line
            pages[-1].append(line)
    return pages


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _header(table: Table) -> list[str]:
    """A line for each level of the headings. An upper one spans its columns, and has a rule under it."""
    levels = table.levels or [[text] for text in table.header[table.stubs :]]
    lines = []
    for depth in range(1, len(levels[0]) if levels else 0):
        cells = [""] * table.stubs
        rules = []
        first = table.stubs + 1
        for upper, columns in groupby(tuple(parts[:depth]) for parts in levels):
            width = len(list(columns))
            cells.append(f"\\multicolumn{{{width}}}{{c}}{{{escape(upper[-1])}}}")
            rules.append(f"\\cmidrule(lr){{{first}-{first + width - 1}}}")
            first += width
        lines += [_row(cells), " ".join(rules)]
    lowest = [*table.header[: table.stubs], *(parts[-1] for parts in levels)]
    return [*lines, _row([escape(text) for text in lowest])]


def _page(table: Table, rows: list[str], is_first: bool, is_last: bool) -> list[str]:
    """The caption, the rows and the notes. A table that is wider than the text is shrunk to fit."""
    if is_first:
        caption = [f"\\caption{{{escape(table.title)}}}"]
        if table.label:
            caption.append(f"\\label{{{table.label}}}")
    else:
        caption = [r"\tablename~\thetable, continued\par"]
    alignment = "l" * table.stubs + "r" * (len(table.header) - table.stubs)
    footnotes = table.footnotes("Bold:", "Italic:") if is_last else ["Continued."]
    return [
        r"\centering\small",
        *caption,
        r"\smallskip",
        r"\sbox0{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        f"\\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *_header(table),
        *rows,
        r"\bottomrule",
        r"\end{tabular}}}",
        r"\usebox0\par\smallskip",
        # The notes are as wide as the table, unless that is narrow.
        r"\parbox{\ifdim\wd0<0.45\linewidth 0.45\linewidth\else\wd0\fi}{\raggedright",
        notes(footnotes) + "}",
    ]


def _set(table: Table, opening: str, closing: str) -> str:
    """A long table is split, and each part stands between the `opening` and the `closing`."""
    pages = _pages(table)
    lines = []
    for rows in pages:
        lines += [opening, *_page(table, rows, rows is pages[0], rows is pages[-1]), closing]
    return "\n".join(filter(None, lines))


def table(table: Table) -> str:
    """Set in place, not as a float: a run has more tables than LaTeX can hold back."""
    # A caption outside a float must be told what it is the caption of.
    opening = (
        r"\par\bigskip\noindent\begin{minipage}{\linewidth}\expandafter\def\csname @captype\endcsname{table}"
    )
    return _set(table, opening, r"\end{minipage}\par\medskip")


def floating_table(table: Table) -> str:
    return _set(table, r"\begin{table}[htbp]", r"\end{table}")
