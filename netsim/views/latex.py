"""A table's cells for LaTeX, with no package but booktabs."""

import functools
import itertools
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
_SIGNS = dict(
    re.findall(
        r"(\S):(\w+)",
        """ℓ:ell ≤:le ≥:ge ≈:approx ∞:infty ∇:nabla √:surd ∂:partial ∑:sum ∏:prod ∫:int ∈:in ∉:notin ≠:ne
        ≡:equiv ∼:sim ≃:simeq ∝:propto ≪:ll ≫:gg ‖:Vert ∥:parallel ⊥:perp ⊤:top ∘:circ ⋅:cdot ∗:ast ⋆:star
        ⊗:otimes ⊕:oplus ∓:mp ∅:emptyset ∀:forall ∃:exists ⊂:subset ⊆:subseteq ∪:cup ∩:cap ⇒:Rightarrow
        ↔:leftrightarrow ↦:mapsto ⌊:lfloor ⌋:rfloor ⌈:lceil ⌉:rceil ∆:Delta ϵ:epsilon ϕ:phi ϑ:vartheta
        ς:varsigma Υ:Upsilon""",
    )
)
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":  # which pdfLaTeX would refuse
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _SIGNS[_letter] = _name.lower() if _letter.islower() else _name.title()
_SPELT |= {sign: rf"\ensuremath{{\{name}}}" for sign, name in _SIGNS.items()}
_SPELT |= {"−": r"\ensuremath{-}", "′": r"\ensuremath{'}", "\u202f": r"\,", "\u2009": r"\,"}
_KNOWN = "ßæÆœŒøØłŁıµ°±×÷·¬¹²³½¼¾§¶©®£€¥¡¿‘’“”—…†‡•™←→↑↓\xa0"
"""What pdfLaTeX can set with no package, beside ASCII and the accented letters of Latin-1."""
_ACCENTS = {
    "\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar",
    "\u0305": "bar", "\u0306": "breve", "\u0307": "dot", "\u0308": "ddot", "\u030c": "check",
    "\u20d7": "vec",
}  # fmt: skip
_LETTER_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)
_SCRIPTS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}


def text(cell: str) -> str:
    """Whatever the cell holds, pdfLaTeX compiles the result."""
    parts = []
    letters = re.findall(r"(?s).[\u0300-\u036f\u20d7]*", unicodedata.normalize("NFC", printable(cell)))
    for script, run in itertools.groupby(letters, _script):
        if script:
            lowered = (unicodedata.normalize("NFKC", letter) for letter in run)
            parts.append(rf"\{script}{{{text(''.join(lowered))}}}")
        else:
            parts += map(_letter_with_marks, run)
    return "".join(parts)


def _script(letter: str) -> str | None:
    return _SCRIPTS.get(unicodedata.decomposition(letter[0]).partition(" ")[0]) if letter != "™" else None


def _letter_with_marks(letter: str) -> str:
    if letter in _SPELT or letter in _KNOWN or letter.isascii():
        return _SPELT.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    is_latin = base.isascii() and base.isalpha()
    if is_latin and len(letter) == 1 and ord(letter) < 0x100:
        return letter
    if is_latin and set(marks) <= _LETTER_ACCENTS.keys():
        return functools.reduce(lambda inner, mark: rf"\{_LETTER_ACCENTS[mark]}{{{inner}}}", marks, base)
    if (is_latin or base in _SIGNS) and set(marks) <= _ACCENTS.keys():
        inner = base if is_latin else f"\\{_SIGNS[base]}"
        accented = functools.reduce(lambda inner, mark: rf"\{_ACCENTS[mark]}{{{inner}}}", marks, inner)
        return rf"\ensuremath{{{accented}}}"
    # XeTeX and LuaTeX get the letter itself, and pdfTeX its nearest plain form or its number.
    plain = unicodedata.normalize("NFKD", letter)[0]
    stand_in = plain if plain.isascii() and plain.isalpha() else f"(U+{ord(letter[0]):04X})"
    own = "".join(_SPELT.get(char, char) for char in letter)
    return rf"\ifdefined\Umathchar {own}\else {stand_in}\fi{{}}"


def width(cell: str) -> float:
    """In points at 10 pt, in Computer Modern, and rather too much than too little."""
    return sum(
        3.3
        if char in " ,.:;()iljftI-"
        else 8.4
        if char.isupper() or char in "mw=+<>%&" or not char.isascii()
        else 5
        if char.isdigit()
        else 5.3
        for char in cell
    )


def symbol(name: str) -> str:
    """The Greek letter that a parameter is named after, or else its name."""
    return next((sign for sign in "αβγδεζηθκλμνξρστφχψω" if _SIGNS[sign] == name), name)


def number(cell: str) -> str:
    if found := re.fullmatch(r"(.*)e([-+]\d+)", cell):
        return rf"${found[1]}\times10^{{{int(found[2])}}}$"
    return f"${cell}$".replace(",", "{,}").replace("inf", r"\infty") if re.match("-|inf", cell) else cell


def bold(cell: str) -> str:
    return rf"\textbf{{\boldmath{cell}}}" if cell.startswith("$") else rf"\textbf{{{cell}}}"
