"""What a user writes for a scheme: ``[label=]name[(option=value, ...)]``."""

import os
import re
from dataclasses import dataclass

from mmhp.base import typed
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
        return cls(label.strip() or None, target.strip(), tuple((key, value) for key, value in pairs))

    def pinned(self, key: str, value: str, label: str | None = None) -> "Spec":
        """This spec with one more option, unless it has that one, under the label that it had or ``label``."""
        if key in (canonical(name) for name, _ in self.options):
            return self
        return Spec(label or self.label or self.target + self.brackets, self.target, (*self.options, (key, value)))

    def __str__(self) -> str:
        return f"{self.label + '=' if self.label else ''}{self.target}{self.brackets}"

    @property
    def brackets(self) -> str:
        return f"({', '.join(f'{key}={value}' for key, value in self.options)})" if self.options else ""
