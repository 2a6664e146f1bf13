"""Finds and builds users' own classes, named as ``module:Class`` or ``path/to/file.py:Class``."""

import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, canonical, unknown

T = TypeVar("T")


def is_reference(text: str) -> bool:
    """Whether ``text`` names a class, as ``module:Class`` or ``file.py:Class``."""
    return re.fullmatch(r".+:[^\W\d]\w*", text) is not None


def named(item: Any) -> str:
    """Settings are text, so a class of one's own is stored as ``module:Class``."""
    if inspect.isclass(item):
        module = item.__module__
        name = item.__name__
        if getattr(sys.modules.get(module), name, None) is item:
            return f"{module}:{name}"
    if not isinstance(item, str) and any(hasattr(item, method) for method in ("select", "encode", "forward")):
        raise InputError(
            "a run stores its schemes and steps by name, so give a class from the top level of a module or "
            "notebook, or 'module:Class(option=value)'; mmhp.evaluate takes any object."
        )
    return str(getattr(item, "scheme_spec", item))


def moved(reference: str, move: Callable[[str], str]) -> str:
    """``reference`` with ``move`` applied to its file's path, if it names a file."""
    place, _, member = reference.rpartition(":")
    return f"{move(place)}:{member}" if is_reference(reference) and place.endswith(".py") else reference


def find_class(reference: str, *bases: type) -> type[Any]:
    """The subclass of one of ``bases`` that ``reference`` names. Modules in the working folder are found too."""
    place, name = reference.rsplit(":", 1)
    with blamed(place):
        module = _import(place)
    found = getattr(module, name, None)
    wanted = " or ".join(f"mmhp.{base.__name__}" for base in bases)
    if found is None:
        own = [key for key, value in vars(module).items() if inspect.isclass(value) and issubclass(value, bases)]
        raise unknown("class", name, own, "" if own else f"{place} defines no subclass of {wanted}")
    if not (inspect.isclass(found) and issubclass(found, bases)):
        raise InputError(f"{reference} is not a subclass of {wanted}; derive it from that class.")
    return found


def parameters(make: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The named parameters of a class or function."""
    found = inspect.signature(make).parameters
    return {name: p for name, p in found.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def build(make: Callable[..., T], options: Mapping[str, Any], label: str) -> T:
    """``make(**options)``, the options' names spelt in any letter case and with ``-`` for ``_``."""
    known = parameters(make)
    names = {canonical(name): name for name in known}
    open_ended = len(inspect.signature(make).parameters) > len(known)
    for key in options:
        if canonical(key) not in names and not open_ended:
            raise unknown(f"option of '{label}':", key, known, "" if known else "It takes no options")
    given = {names.get(canonical(key), key): value for key, value in options.items()}
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in given:
            raise InputError(f"'{label}' needs the option {name}; give it a value.")
    return make(**given)


def _import(place: str) -> ModuleType:
    if place.endswith(".py"):
        path = Path(place).expanduser().resolve()
        if not path.is_file():
            raise InputError(f"There is no file {place}; check the path.")
        name = f"mmhp_user_module_{path.stem}"
        if getattr(sys.modules.get(name), "__file__", None) != str(path):
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None and spec.loader is not None
            if str(path.parent) not in sys.path:  # so that it can import the files beside it
                sys.path.append(str(path.parent))
            importlib.invalidate_caches()
            sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
    if not all(part.isidentifier() for part in place.split(".")):
        raise InputError(f"'{place}' is not a module's name; write my_module:MyClass or path/to/file.py:MyClass.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(place)
    except ModuleNotFoundError as error:
        raise InputError(
            f"Cannot import '{place}': there is no module '{error.name}'; "
            "install it, or run from the folder that holds it."
        ) from None
