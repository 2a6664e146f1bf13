"""Finds an installed font for the characters of a label that the usual one lacks."""

import functools

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from mmhp.base.errors import warn


def cover(figure: Figure) -> None:
    """Give each text a fallback font where it needs one, and warn of the characters that no font has."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        usual = _characters(font_manager.findfont(text.get_fontproperties()))
        lacking = {c: _family_with(c) for c in text.get_text() if ord(c) not in usual and c.isprintable()}
        if families := [family for family in dict.fromkeys(lacking.values()) if family]:
            text.set_fontfamily([*text.get_fontfamily(), *families])
        if missing := "".join(character for character, family in lacking.items() if family is None):
            warn(
                f"No installed font has '{missing}', so figures show boxes; install one, or relabel with `mmhp "
                "report --labels`."
            )


@functools.cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # a font that cannot be scaled, or is gone
        return frozenset()


@functools.cache
def _family_with(character: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        real = entry.style == "normal" and not entry.name.replace(" ", "").lower().startswith(("lastresort", "cm"))
        if real and ord(character) in _characters(entry.fname):
            return entry.name
    return None
