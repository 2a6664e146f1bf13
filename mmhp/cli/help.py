"""The layout of a command's help: its main flags first, and then the others by topic. No name is ever cut short."""

from collections import defaultdict
from typing import Any, ClassVar

from typer.core import TyperCommand

START_HERE = "Start here"
_OTHER = "Other flags"
_NAME_COLUMN = 22  # A longer name gets a line of its own.


class SectionedCommand(TyperCommand):
    """A command whose help has a section for each topic. With ``main_flags``, ``-h`` shows only those."""

    main_flags: ClassVar[tuple[str, ...]] = ()

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["only_main_flags"] = "-h" in args and bool(self.main_flags)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = self._sections(ctx)
        only_main_flags = ctx.meta.get("only_main_flags", False)
        for title, entries in sections.items():
            if title == START_HERE or not only_main_flags:
                with formatter.section(title):
                    formatter.write_dl(entries, col_max=_NAME_COLUMN)
        if self.main_flags:
            others = sum(len(entries) for title, entries in sections.items() if title != START_HERE)
            formatter.write_paragraph()
            if only_main_flags:
                formatter.write_text(f"--help also shows the {others} other flags, by topic.")
            else:
                formatter.write_text(f"-h shows only the flags under '{START_HERE}'.")

    def _sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """The name and the text of each flag, by the title of its section."""
        parameters = {parameter.name: parameter for parameter in self.get_params(ctx)}
        titled = [(START_HERE, parameters.pop(name)) for name in self.main_flags]
        for parameter in parameters.values():
            if parameter.param_type_name == "argument":
                titled.append(("Arguments", parameter))
            else:
                untitled = _OTHER if self.main_flags else "Flags"
                titled.append((getattr(parameter, "rich_help_panel", None) or untitled, parameter))
        sections = defaultdict(list)
        for title, parameter in sorted(titled, key=lambda pair: pair[0] == _OTHER):
            if (entry := parameter.get_help_record(ctx)) is not None:
                is_argument = parameter.param_type_name == "argument"  # Its entry would also show its Python type.
                sections[title].append((parameter.metavar or entry[0], entry[1]) if is_argument else entry)
        return sections


def command_class(*main_flags: str) -> type[SectionedCommand]:
    """The class of a command whose help begins with ``main_flags``, given by their names in Python."""
    return type("Command", (SectionedCommand,), {"main_flags": main_flags})
