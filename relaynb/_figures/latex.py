"""Text for LaTeX, in which nothing that a user wrote can act as a command."""

# ruff: noqa: SIM905

import re
import unicodedata

_SPECIAL = {c: f"\\{c}" for c in "#%&_"} | {
    "$": r"{\char36}",
    "\\": r"\ensuremath{\backslash}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': r"\texttt{\char34}",
    "{": r"\ensuremath{\{}",
    "}": r"\ensuremath{\}}",
    "°": r"\ensuremath{^\circ}",
    "∞": r"\ensuremath{\infty}",
    "±": r"\ensuremath{\pm}",
    "×": r"\ensuremath{\times}",
    "−": r"\ensuremath{-}",
    "–": "--{}",
    "—": "---{}",
}
_SPECIAL |= {c: rf"\ensuremath{{{c}}}" for c in "<>|"}
_GREEK = [
    *"alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi".split(),
    *"rho sigma tau upsilon phi chi psi omega".split(),
    *"Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split(),
]
_SPECIAL |= {
    letter: rf"\ensuremath{{\{name}}}"
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK, strict=True)
}
# The accents that every font encoding has.
_ACCENTS = {
    unicodedata.normalize("NFD", letter)[1]: command
    for letter, command in zip("àáâãāăżäåőšç", "`'^~=u.\"rHvc", strict=True)
}
_MATH = {
    *_GREEK,
    *"mathbf mathrm mathit mathcal hat tilde bar ell infty times cdot".split(),
}

# \relaynbchar{CODE}{CHARACTER} sets the character if the engine can, and else its code.
DEFINITIONS = r"""\def\relaynbchar#1#2{\ifdefined\Umathchar#2\else
  \ifnum\ifcsname u8:\detokenize{#2}\endcsname\pdfstrcmp{\csname f@encoding\endcsname}{OT1}%
  \else0\fi=0 [U+#1]\else#2\fi\fi}%"""


def text(words: str) -> str:
    """Plain text, on one line."""
    words = unicodedata.normalize("NFC", " ".join(words.split()))
    parts = re.split(r"(?<=-)(?=-)|(?<=[!?])(?=`)", words)  # these would form ligatures
    return "{}".join("".join(map(_set, part)) for part in parts)


def length(words: str) -> float:
    """Roughly, in lower-case letters."""
    coded = text(words).count("relaynbchar")
    return len(words) + 0.5 * sum(c.isupper() for c in words) + 9 * coded


def with_math(words: str) -> str:
    """A label of matplotlib's. Only simple formulas between dollar signs are typeset."""
    parts = re.split(r"(?<!\\)\$", words)
    if len(parts) % 2 == 0 or not all(map(_simple, parts[1::2])):
        return text(words)
    return "".join(
        f"${part}$" if number % 2 else "".join(map(_set, part.replace(r"\$", "$")))
        for number, part in enumerate(parts)
    )


def _simple(formula: str) -> bool:
    rest = re.sub(r"\\([A-Za-z]+)", lambda m: "" if m[1] in _MATH else m[0], formula)
    while (inner := re.sub(r"\{([^{}]*)\}", r"(\1)", rest)) != rest:
        rest = inner
    allowed = re.fullmatch(r"([\w ^+\-=/()|,.'*<>]|\\[,|])+", rest or formula[1:], re.ASCII)
    return bool(allowed) and "^^" not in formula


def _set(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if not character.isprintable():
        return " " if character.isspace() else f"[U+{ord(character):04X}]"
    if character.isascii():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    if character in "ßæÆœŒøØłŁ":
        return character
    return rf"\relaynbchar{{{ord(character):04X}}}{{{character}}}"
