"""What a user writes for a scheme or another step: ``[label=]name[(option=value, ...)]``."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from mmhp.base import plugins, typed
from mmhp.base.errors import InputError, canonical
from mmhp.base.named_steps import NAMED_STEPS

BEST = "best.safetensors"  # the checkpoint in a training's folder
SEVERAL = "seeds.json"  # marks a folder that holds several trainings, and lists their folders


def trainings_within(folder: Path) -> list[Path]:
    """The folders of the several trainings that ``folder`` holds; none if it is no such folder."""
    marker = folder / SEVERAL
    if not marker.is_file():
        return []
    try:
        names = [Path(name).name for name in json.loads(marker.read_bytes())["folders"]]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{marker} is damaged; name the folders within {folder} one by one.") from None
    return [folder / name for name in names if name not in ("", "..")]


@dataclass(frozen=True)
class Spec:
    """``target`` is a built-in name, ``module:Class`` or a path. ``options`` are as typed, and may be specs too."""

    label: str | None
    target: str
    options: tuple[tuple[str, str], ...]

    @classmethod
    def parse(cls, text: str) -> "Spec":
        """Read text of the form ``[label=]name[(option=value, ...)]``."""
        head, listed = _split_off_options(text.strip())
        pairs: list[list[str]] = []
        for item in typed.split_outside_brackets(listed):
            if "=" not in item and pairs and typed.is_numbers(item):  # as in rounds=1,2,5
                pairs[-1][-1] += f",{item}"
            else:
                pairs.append([part.strip() for part in item.split("=", 1)])
        label, _, target = ("", "", head) if os.path.isfile(head) else head.rpartition("=")  # noqa: PTH113
        if any(len(pair) != 2 for pair in pairs) or head.count("(") != head.count(")"):
            raise InputError(f"Cannot read the scheme '{text}'; write name, label=name or name(option=value, ...).")
        return cls(label.strip() or None, target.strip(), tuple((key, value) for key, value in pairs))

    def option(self, key: str) -> str | None:
        """The text of the option ``key``, or None if it is not given."""
        return next((value for name, value in self.options if canonical(name) == key), None)

    def with_option(self, key: str, value: str | None) -> "Spec":
        """This spec with ``key`` set, in its place if it has one; None removes it."""
        options = [(name, value if canonical(name) == key else old) for name, old in self.options]
        if self.option(key) is None:
            options.append((key, value))
        return replace(self, options=tuple((name, text) for name, text in options if text is not None))

    def pinned(self, key: str, value: str, label: str | None = None) -> "Spec":
        """This spec with one more option, unless it has that one, under the label that it had or ``label``."""
        if self.option(key) is not None:
            return self
        return replace(self.with_option(key, value), label=label or self.label or self.target + self.brackets)

    @property
    def is_path(self) -> bool:
        """Whether it names a file or a training's folder. The caller rules out the built-in names."""
        has_marks = any(mark in self.target for mark in "./\\")
        markers = (Path(self.target, name) for name in (BEST, SEVERAL))
        return not plugins.is_reference(self.target) and (has_marks or any(map(Path.is_file, markers)))

    def moved(self, move: Callable[[str], str], step: str | None = None) -> "Spec":
        """This spec with ``move`` applied to the path of each Python file that it names, and of a step's checkpoint."""
        found = replace(self, target=plugins.moved(self.target, move))
        if step and self.is_path and self.target not in NAMED_STEPS[step].built_in:
            network = self.option("network")
            found = replace(self, target=move(self.target))
            found = found.with_option("network", network and plugins.moved(network, move))
        for step in NAMED_STEPS:
            if (named := self.option(step)) is not None:
                found = found.with_option(step, str(Spec.parse(named).moved(move, step)))
        return found

    def __str__(self) -> str:
        return f"{self.label + '=' if self.label else ''}{self.target}{self.brackets}"

    @property
    def brackets(self) -> str:
        """The options as they are written after a name, such as "(bits=3)". Empty if there are none."""
        return f"({', '.join(f'{key}={value}' for key, value in self.options)})" if self.options else ""


def _split_off_options(text: str) -> tuple[str, str]:
    """What stands before the last pair of brackets, and in it. Brackets with no option belong to a name or a path."""
    depth = 0
    for at in range(len(text) - 1, -1, -1) if text.endswith(")") else ():
        depth += (text[at] == ")") - (text[at] == "(")
        if depth == 0:
            inside = text[at + 1 : -1]
            return (text[:at].rstrip(), inside) if re.match(r"$|[^()=]+=", inside) else (text, "")
    return text, ""
