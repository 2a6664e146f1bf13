"""What a user writes for a scheme: ``[label=]name[(option=value, ...)]``."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from mmhp.base import plugins, typed
from mmhp.base.errors import InputError, canonical


@dataclass(frozen=True)
class Spec:
    """``target`` is a built-in name, ``module:Class`` or a checkpoint's path; ``options`` are as typed."""

    label: str | None
    target: str
    options: tuple[tuple[str, str], ...]

    @classmethod
    def parse(cls, text: str) -> "Spec":
        match = re.fullmatch(r"(.*?)\s*\(((?:[^()=]+=[^()]*)?)\)", text.strip())
        head, listed = match.groups() if match else (text.strip(), "")
        pairs = [[part.strip() for part in item.split("=", 1)] for item in typed.split_outside_brackets(listed)]
        label, _, target = ("", "", head) if os.path.isfile(head) else head.rpartition("=")  # noqa: PTH113
        if any(len(pair) != 2 for pair in pairs) or head.count("(") != head.count(")"):
            raise InputError(f"Cannot read the scheme '{text}'; write name, label=name or name(option=value, ...).")
        name = canonical(typed.plain(target))
        return cls(
            label.strip() or None, name if name in _built_in() else target.strip(), tuple((a, b) for a, b in pairs)
        )

    def __str__(self) -> str:
        return f"{self.label + '=' if self.label else ''}{self.target}{self.brackets}"

    @property
    def brackets(self) -> str:
        return f"({', '.join(f'{key}={value}' for key, value in self.options)})" if self.options else ""

    def moved(self, move: Callable[[str], str]) -> "Spec":
        """This spec with ``move`` applied to the path in it, if there is one."""
        if self.target in _built_in():
            return self
        if plugins.is_reference(self.target):
            return Spec(self.label, plugins.moved(self.target, move), self.options)
        return Spec(self.label, move(self.target), self.options) if is_path(self.target) else self


def is_path(text: str) -> bool:
    return any(mark in text for mark in "./\\") or Path(text, "best.safetensors").is_file()


def _built_in() -> Collection[str]:
    from mmhp.experiment.registry import BUILT_IN  # on first use, so that --help needs no torch

    return BUILT_IN
