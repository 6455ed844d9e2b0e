"""Fonts for labels with characters that matplotlib's own font lacks, such as Chinese ones."""

from __future__ import annotations

import contextlib
from functools import cache
from pathlib import Path

# The last resort has a box for every character, "." hides a system's own, and "cm" is not Unicode.
_UNUSABLE = ("Last Resort", "LastResort", ".", "cm")


def families_for(text: str) -> list[str]:
    """The font families in which to set a text: the usual ones, then any that it needs as well."""
    from matplotlib import font_manager, rcParams

    families = list(rcParams["font.family"])
    if text.isascii():
        return families
    usual = font_manager.findfont(font_manager.FontProperties())
    lacking = frozenset(c for c in text if c.isprintable() and not _has(usual, c))
    return families + _covering(lacking)


def _has(path: str, character: str) -> bool:
    from matplotlib import font_manager

    return bool(font_manager.get_font(path).get_char_index(ord(character)))


@cache
def _covering(characters: frozenset[str]) -> list[str]:
    """Installed families that between them have these characters, or as many as can be had."""
    families = []
    for family, paths in _installed().items() if characters else ():
        if present := {c for c in characters if all(_has(path, c) for path in paths)}:
            families.append(family)
            if not (characters := characters - present):
                break
    return families


@cache
def _installed() -> dict[str, list[str]]:
    """The upright files of each installed family. First come the sans-serif ones with a bold."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    # Matplotlib makes its list once, so it lacks any font that was installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError):  # a font that it cannot draw
            manager.addfont(path)
    files: dict[str, list[str]] = {}
    for font in manager.ttflist:
        is_usable = font.style == "normal" and not font.name.startswith(_UNUSABLE)
        if is_usable and Path(font.fname).exists():
            files.setdefault(font.name, []).append(font.fname)
    names = sorted(files, key=lambda name: ("Sans" not in name, len(files[name]) == 1, name))
    return {name: files[name] for name in names}
