"""Any text as LaTeX that pdfLaTeX, XeLaTeX and LuaLaTeX compile without a package."""

from __future__ import annotations

import re
import unicodedata
from itertools import pairwise


def _table(pairs: str, form: str) -> dict[str, str]:
    """LaTeX by character. Each word of ``pairs`` is a character and a name to put in ``form``."""
    return {word[0]: form % word[1:] for word in pairs.split()}


def _greek() -> dict[str, str]:
    """LaTeX for each Greek letter, small and capital, from the mathematical fonts."""
    names = (
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
        "varsigma sigma tau upsilon phi chi psi omega"
    )
    capitals = "ABGDEZHTIKLMNXOPPSSTUPXPO"  # where TeX has no command, the Latin twin
    commands = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
    table = {}
    for j, (name, twin) in enumerate(zip(names.split(), capitals, strict=True)):
        small = chr(0x3B1 + j)
        table[small] = "$o$" if name == "omicron" else f"$\\{name}$"
        table[small.upper()] = f"$\\{name.title()}$" if name in commands.split() else twin
    return table


# ruff: disable[RUF001]
_CHARACTERS = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", '"': r"\texttt{\char34}"}
    | _greek()
    | _table(
        """\\textbackslash ^textasciicircum <textless >textgreater |textbar `textasciigrave
        'textquotesingle łl ŁL øo ØO æae ÆAE œoe ŒOE åaa ÅAA ßss ẞSS ıi ȷj –textendash —textemdash
        ‘textquoteleft ’textquoteright ʼtextquoteright ʻtextquoteleft “textquotedblleft
        ”textquotedblright …dots °textdegree €texteuro £pounds §S ¶P †dag ‡ddag ©copyright
        ®textregistered ™texttrademark ‰textperthousand ´textasciiacute""",
        "\\%s{}",
    )
    | _table(
        """ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright ‹guilsinglleft
        ›guilsinglright „quotedblbase ‚quotesinglbase""",
        "\\UseTextSymbol{T1}{\\%s}",
    )
    | _table(
        """~sim ≤leq ≥geq ⩽leq ⩾geq ≦leq ≧geq ≠neq ≈approx ∼sim ≃simeq ≅cong ≡equiv ∝propto ≪ll ≫gg
        ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast ∘circ •bullet ∞infty √surd ∑sum ∏prod ∫int ∂partial
        ∆Delta ∇nabla ∈in ∉notin ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup ∅emptyset ∧wedge
        ∨vee ¬neg ∀forall ∃exists ⊥perp ∣mid →rightarrow ←leftarrow ↑uparrow ↓downarrow
        ↔leftrightarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ℓell ★star ✓surd ✔surd ✗times
        ●bullet ○circ △triangle ɛvarepsilon""",
        "$\\%s$",
    )
    | {"−": "$-$", "′": "$'$", "″": "$''$", "‐": "-{}", "‒": "-{}", "⁄": "/", "∕": "/"}
    | {"\u00a0": "~", "ħ": r"$\hbar$", "Ħ": r"H\llap{\raisebox{.6ex}{--}\kern.12em}"}
)
# ruff: enable[RUF001]
# Marks above a letter: the command in text, and the one that can stand on any box.
_ABOVE = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", "ddot"),
    "\u030c": ("v", "check"),
}
_OTHER_MARKS = {
    "\u0309": r"\shortstack{\tiny?\\[-2.5pt]%s}",
    "\u031b": r"\mbox{%s\kern-.12em\raisebox{-.3ex}{'}}",
    "\u0323": r"\d{%s}",
    "\u0326": r"\textcommabelow{%s}",
    "\u0327": r"\c{%s}",
    "\u0328": r"\UseTextAccent{T1}{\k}{%s}",
    "\u0331": r"\b{%s}",
}
# \pdtchar{character}{number} prints the character where it can be seen, and otherwise its number,
# with a warning in the log. XeTeX and LuaTeX take any character, but leave out one that the font
# lacks, so the font is asked. pdfTeX is asked whether a package has defined it.
_FALLBACK = (
    "% A character that the font lacks prints as [U+number]. To see it, use XeLaTeX or LuaLaTeX\n"
    "% with a font that has it (fontspec's \\setmainfont; for Chinese, the package xeCJK).\n"
    r"\providecommand*{\pdtlost}[1]{[U+#1]\allowbreak"
    r"\GenericWarning{}{LaTeX Warning: No font for U+#1, so its number is printed}}"
    r"\providecommand*{\pdtchar}[2]{\ifdefined\Umathcode"
    r'\iffontchar\font"#2 #1\else\pdtlost{#2}\fi\else'
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else\pdtlost{#2}\fi\fi}"
)
# For East Asian characters, xeCJK and LuaTeX-ja switch to a font of their own. That of xeCJK is
# asked too, except while a caption is being copied to the list of tables.
_WIDE_FALLBACK = (
    r"\providecommand*{\pdtcharwide}[2]{\ifdefined\ltjsetparameter#1\else"
    r"\ifdefined\xeCJKsetup\ifx\protect\relax"
    r'{\csname xeCJK_select_font:\endcsname\iffontchar\font"#2 \aftergroup\pdtfirst'
    r"\else\aftergroup\pdtsecond\fi}{#1}{#2}\else#1\fi\else\pdtchar{#1}{#2}\fi\fi}"
    r"\providecommand*{\pdtfirst}[2]{#1}\providecommand*{\pdtsecond}[2]{\pdtlost{#2}}"
)


def latex_text(text: str) -> str:
    """LaTeX that prints the text as it stands. It may need ``definitions`` before it."""
    text = unicodedata.normalize("NFC", text)
    letters = re.findall("(?s).[\u0300-\u036f]*", text)  # each with its combining marks
    return "".join(
        _letter(this)
        + ("{}" if this == after == "-" else "")  # or two hyphens would be set as a dash
        for this, after in pairwise([*letters, ""])
    )


def printed_length(text: str) -> int:
    """The text's width in characters, if each that TeX lacks is printed as its number."""
    return len(text) + (len("[U+0000]") - 1) * latex_text(text).count(r"\pdtchar")


def definitions(body: str) -> str:
    """The macros that must stand before ``body``, which ``latex_text`` wrote."""
    if r"\pdtcharwide" in body:
        return _FALLBACK + _WIDE_FALLBACK
    return _FALLBACK if r"\pdtchar" in body else ""


def _letter(letter: str) -> str:
    """LaTeX for one character together with its combining marks."""
    if letter in _CHARACTERS or letter.isascii():
        return _CHARACTERS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    known = base.isascii() or base in _CHARACTERS
    if marks and known and all(mark in _ABOVE or mark in _OTHER_MARKS for mark in marks):
        return _accented(base, marks)
    return "".join(map(_unaccented, letter))


def _accented(base: str, marks: list[str]) -> str:
    """LaTeX for a letter with accents. A second one above it is stacked in math mode."""
    written = _letter(base)
    if base in "ij" and any(mark in _ABOVE or mark == "\u0309" for mark in marks):
        written = f"\\{base}"  # without its dot
    bare = base.isascii()
    for mark in marks:
        if mark in _OTHER_MARKS:
            written = _OTHER_MARKS[mark] % written
        elif bare:
            written = f"\\{_ABOVE[mark][0]}{{{written}}}"
        else:
            written = f"$\\{_ABOVE[mark][1]}{{\\mbox{{{written}}}}}$"
        bare = False
    return written


def _unaccented(character: str) -> str:
    """LaTeX for one code point: a command, plainer characters, or else the fallback macro."""
    if character in _CHARACTERS or character.isascii():
        return _letter(character)
    category = unicodedata.category(character)
    if category == "Cf" or "\ufe00" <= character <= "\ufe0f":  # invisible
        return ""
    kind, *codes = unicodedata.decomposition(character).split() or [""]
    parts = "".join(chr(int(code, 16)) for code in codes)
    if kind in ("<super>", "<sub>"):
        return f"\\text{kind[1:-1]}script{{{latex_text(parts)}}}"
    if kind == "<fraction>":  # raised and lowered, so that no digit before it joins in
        above, below = parts.split("\u2044")
        return f"\\textsuperscript{{{above}}}/\\textsubscript{{{below}}}"
    if kind.startswith("<"):  # a ligature, a space or another variant of plainer characters
        return latex_text(parts)
    shown = "?" if category == "Cs" else character  # half of a pair cannot be written to a file
    macro = "pdtcharwide" if unicodedata.east_asian_width(character) in "WF" else "pdtchar"
    return f"\\{macro}{{{shown}}}{{{ord(character):04X}}}"
