"""A table's cells for LaTeX, with no package but booktabs."""

import re
import unicodedata

from netsim.errors import printable

_SPELT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_SPELT |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "–": "--"}
_SPELT |= {char: "\\" + char for char in "&%$#_{}"}
_SIGNS = {"ℓ": "ell", "≤": "le", "≥": "ge", "≈": "approx", "∞": "infty", "∇": "nabla"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":  # which pdfLaTeX would refuse
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _SIGNS[_letter] = _name.lower() if _letter.islower() else _name.title()
_SPELT |= {sign: rf"\ensuremath{{\{name}}}" for sign, name in _SIGNS.items()} | {"−": r"\ensuremath{-}"}
_TABLE = str.maketrans(_SPELT)


def text(cell: str) -> str:
    return printable(cell).translate(_TABLE)


def number(cell: str) -> str:
    if found := re.fullmatch(r"(.*)e([-+]\d+)", cell):
        return rf"${found[1]}\times10^{{{int(found[2])}}}$"
    return f"${cell}$".replace(",", "{,}").replace("inf", r"\infty") if re.match("-|inf", cell) else cell


def bold(cell: str) -> str:
    return rf"\textbf{{\boldmath{cell}}}" if cell.startswith("$") else rf"\textbf{{{cell}}}"
