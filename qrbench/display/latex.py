"""Tables in LaTeX, for a document that loads booktabs and graphicx."""

import unicodedata

from qrbench.display.table import BEST, TIED, Entry, Table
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


def escape(text: str) -> str:
    """Plain ASCII that pdflatex sets as this text. A letter that it has no glyph for shows its code point."""
    return "".join(map(_letter, plain(text)))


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


def _entry(entry: Entry) -> str:
    if entry.mark in _COMMANDS:
        return f"{_COMMANDS[entry.mark]}{{{escape(entry.text)}}}"
    return escape(entry.text)


def _pages(table: Table) -> list[list[str]]:
    """The lines of the table's rows, by page. A block is split only if it is longer than a page."""
    pages: list[list[str]] = [[]]
    for block in table.blocks:
        if pages[-1] and len(pages[-1]) + len(block) > _ROWS_PER_PAGE:
            pages.append([])
        for index, row in enumerate(block):
            if len(pages[-1]) >= _ROWS_PER_PAGE:
                pages.append([])
            line = " & ".join(map(_entry, row)) + r" \\"
            if index == 0 or not pages[-1]:
                line = r"\midrule " + line
            pages[-1].append(line)
    return pages


def table(table: Table) -> str:
    """Set in place, not as a float: a run has more tables than LaTeX can hold back. Long ones are split."""
    pages = _pages(table)
    alignment = "l" * table.stubs + "r" * (len(table.header) - table.stubs)
    lines = []
    for page in pages:
        footnotes = table.footnotes("Bold:", "Italic:") if page is pages[-1] else ["Continued below."]
        lines += [
            r"\par\bigskip\noindent\begin{minipage}{\linewidth}\small",
            f"\\textbf{{{escape(table.title)}}}\\par\\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            f"\\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            " & ".join(map(escape, table.header)) + r" \\",
            *page,
            r"\bottomrule",
            r"\end{tabular}}\par\smallskip",
            notes(footnotes),
            r"\end{minipage}\par\medskip",
        ]
    return "\n".join(lines)
