"""Reads a YAML settings file, however it was saved, into a validated model."""

import codecs
import functools
import os
import pkgutil
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic
import yaml

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical, one_of, unknown, warn
from mmhp.base.shell import matches

FORMAT_VERSION = 5  # each version has all keys of those before it
SWITCH = ""  # the metavar of a flag that takes no value
_EMPTY = object()
_MOST_BYTES = 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _parsed(parse: Any, **options: Any) -> pydantic.BeforeValidator:
    return pydantic.BeforeValidator(functools.partial(parse, **options))


@dataclass(frozen=True)
class Flag:
    """Makes a setting a flag.

    Attributes:
        help: a sentence that says what it sets.
        metavar: what stands for its value in the help, or ``SWITCH``.
        panel: the help's section.
        otherwise: what holds if it is not given, where the field's own default is None.
        axis: its name on a figure's axis, if it can be swept.
        option: the option that it sets in every scheme that has one.
    """

    help: str
    _: KW_ONLY
    metavar: str = "N"
    panel: str | None = None
    otherwise: Any = None
    axis: str | None = None
    option: str | None = None


def choice(kind: str, names: Any) -> pydantic.BeforeValidator:
    """A validator that takes one of ``names``.

    Given as "module:NAME", the names load on first use, so that ``--help`` needs no torch.
    """

    def parse(value: Any) -> str:
        return one_of(kind, typed.plain(str(value)), pkgutil.resolve_name(names) if isinstance(names, str) else names)

    return pydantic.BeforeValidator(parse)


def names(value: Any) -> Any:
    """A list of names, from a list or from ``a,b,c``."""
    return typed.split_outside_brackets(value) if isinstance(value, str) else value


def _version(value: Any) -> int:
    version = typed.integer(value)
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"this mmhp reads up to version {FORMAT_VERSION}, not {version}; upgrade mmhp.")
    return FORMAT_VERSION


Count = Annotated[int, _parsed(typed.integer), pydantic.Field(ge=1)]
Index = Annotated[int, _parsed(typed.integer), pydantic.Field(ge=0)]
Counts = Annotated[list[Annotated[int, pydantic.Field(ge=1)]], _parsed(typed.integers)]
Number = Annotated[float, _parsed(typed.number), pydantic.Field(allow_inf_nan=False)]
Numbers = Annotated[list[float], _parsed(typed.numbers)]
Decibel = Annotated[float, _parsed(typed.number, unit="dB")]
Decibels = Annotated[list[float], _parsed(typed.numbers, unit="dB")]
Powers = Annotated[list[float], _parsed(typed.numbers, unit="dBm")]
Hertz = Annotated[float, _parsed(typed.number, unit="Hz"), pydantic.Field(gt=0, allow_inf_nan=False)]


class Model(pydantic.BaseModel):
    """Settings whose keys may come in any letter case, with ``-`` or ``_``, and whose errors are one line."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)
    PATHS: ClassVar[tuple[str, ...]] = ()  # in a file, these are relative to that file
    NO_PATHS: ClassVar[dict[str, str]] = {}  # by key, a name that stands in place of a path

    ALIASES: ClassVar[dict[str, str]] = {}

    format_version: Annotated[int, _parsed(_version)] = FORMAT_VERSION

    @pydantic.model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, given: Any) -> Any:
        return cls.spelled(given) if isinstance(given, Mapping) else given

    @classmethod
    def spelled(cls, given: Mapping[Any, Any]) -> dict[str, Any]:
        """``given`` under the fields' own names, without its empty values."""
        fields = {canonical(name): name for name, field in cls.model_fields.items() if not field.exclude} | cls.ALIASES
        found = {}
        for key, value in given.items():
            name = fields.get(canonical(typed.plain(str(key))).lstrip("-"))
            if name is None:
                raise unknown("key", key, fields.values(), "The docs list all keys")
            if value is not None:
                found[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
        return found

    @classmethod
    def flags(cls) -> dict[str, Flag]:
        """The settings that are flags too, by name."""
        declared = cls.model_fields.items()
        return {key: item for key, field in declared for item in field.metadata if isinstance(item, Flag)}

    @classmethod
    def make(cls, given: Mapping[str, Any], origin: str = "") -> Self:
        """Validate the settings ``given``. An error begins with their ``origin``, such as a file's name."""
        try:
            return cls.model_validate(given)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(part) for part in first["loc"] if not isinstance(part, int))
            cause = first.get("ctx", {}).get("error")
            if cause is None:
                wrong = f"{first['msg'].replace('Input should', 'must')}; got {first['input']!r}."
                cause = "is required." if first["type"] == "missing" else wrong
            raise InputError(": ".join(str(part) for part in (origin, where, cause) if part)) from None

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        """The file's settings, not yet validated, so that flags can override them."""
        found = read_yaml(path)
        try:
            for key in [key for key, value in found.items() if value is _EMPTY]:
                cls.spelled({key: None})
                warn(f"{path}: '{key}' has no value, so its default holds; give it one, or remove the line.")
            found = cls.spelled({key: value for key, value in found.items() if value is not _EMPTY})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for key in cls.PATHS:
            if isinstance(found.get(key), str) and found[key] != cls.NO_PATHS.get(key):
                found[key] = beside(path, found[key])
        return found

    def values(self) -> dict[str, Any]:
        """Every setting that has a value: what :meth:`make` needs to give these settings again."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_yaml(self) -> str:
        """The settings as the text of a YAML file."""
        return yaml.safe_dump(self.values(), sort_keys=False, allow_unicode=True, default_flow_style=None)


def absolute(name: str) -> str:
    """The path ``name`` as it holds from any working folder."""
    return str(Path(name).expanduser().resolve())


def beside(settings: Path, name: str) -> str:
    """A path from a settings file: taken from that file's folder if it exists there."""
    near = settings.parent / Path(name).expanduser()
    return str(near) if near.exists() or matches(near) else name


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's mapping. Scalars stay text, so that YAML cannot take 10:2:30 for a base-60 number."""
    if not path.is_file():
        raise InputError(f"There is no settings file {path}; check the path.")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is too large for a settings file; pass channel files with --channels.")
    text = decode(path.read_bytes(), path).replace("\u00a0", " ").replace("\ufeff", "").rstrip("\x1a\0")
    try:
        root = yaml.compose(text.expandtabs(2), yaml.BaseLoader)
    except RecursionError:
        deep = re.search(r"(?m)^(\w[\w -]*):\s*(?:(?:[\[{-]|\w+:)\s*){20}", text)
        raise InputError(
            f"{path}: {repr(deep[1]) if deep else 'a value'} is nested far too deeply; give a plain list."
        ) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        raise InputError(f"{path}{where}: not valid YAML ({problem}); write one `key: value` on each line.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} holds no settings; write one `key: value` to a line, with a space after the colon.")
    return dict(_convert(root, path, [100_000]))


def decode(raw: bytes, path: Path) -> str:
    """The text in the bytes ``raw`` of the file ``path``, in whichever encoding an editor saved it."""
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    if marked is None and b"\0" in raw[:2]:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise InputError(f"{path} is damaged, or is not text; save it again as UTF-8.") from None
    # Another code page does no harm in a comment. In a value, what Windows-1252 lacks is refused.
    return raw.decode("cp1252", errors="replace")


def _convert(node: yaml.Node, path: Path, budget: list[int], depth: int = 0) -> Any:
    budget[0] -= 1
    if budget[0] < 0 or depth > 20:
        raise RecursionError
    if isinstance(node, yaml.ScalarNode):
        if "\ufffd" in node.value:
            raise InputError(f"{path}, line {node.start_mark.line + 1}: the encoding is unknown; save it as UTF-8.")
        if node.style is None and node.value.lower() in ("", "~", "null"):
            return _EMPTY if depth == 1 and not node.value else None
        return node.value.strip().strip("“”‘’")
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, path, budget, depth + 1) for item in node.value]
    found: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for key, value in node.value:
        name = canonical(typed.plain(str(key.value)))
        line = key.start_mark.line + 1
        if name in lines:
            raise InputError(
                f"{path}: the key '{key.value}' stands twice, on lines {lines[name]} and {line}; keep one."
            )
        lines[name] = line
        try:
            found[str(key.value)] = _convert(value, path, budget, depth + 1)
        except RecursionError:
            if depth:
                raise
            raise InputError(
                f"{path}: '{key.value}' nests or repeats itself without end; give a plain list, with no aliases."
            ) from None
    return found
