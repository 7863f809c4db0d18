"""Makes Click's commands from annotated functions, each when it is needed."""

import importlib
import inspect
import typing
from collections import defaultdict
from collections.abc import Callable
from types import ModuleType, NoneType, UnionType
from typing import Any, Literal

import click

from photoncal._cli.parameters import Argument, Flag, FlagGroup, usage

# Each is the function `command` of the module with this name.
COMMANDS = (
    "calibrate",
    "measure",
    "series",
    "live",
    "convert",
    "classical",
    "maps",
    "install-imagej",
    "demo",
)
INTERRUPTED = 130


def module_of(command: str) -> ModuleType:
    return importlib.import_module(f"photoncal._cli.{command.replace('-', '_')}")


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return Command(cmd_name, module_of(cmd_name).command)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}; there are {', '.join(COMMANDS)}.")
        return super().resolve_command(ctx, args)


class Command(click.Command):
    """With each `FlagGroup` spelled out as its flags, and its help in sections."""

    def __init__(self, name: str, function: Callable[..., None]) -> None:
        self._function = function
        self._groups: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {}
        parameters = []
        for own, parameter in inspect.signature(function).parameters.items():
            if isinstance(group := parameter.annotation.__metadata__[0], FlagGroup):
                flags = inspect.signature(group.make).parameters
                self._groups[own] = group.make, group.only or tuple(flags)
                parameters += [flags[each] for each in group.only or flags]
            else:
                parameters.append(parameter)
        self._marks: dict[str | None, Argument | Flag] = {
            p.name: p.annotation.__metadata__[0] for p in parameters
        }
        super().__init__(
            name,
            params=list(map(_for_click, parameters)),
            callback=self._run,
            help=function.__doc__,
            short_help=function.__doc__,
        )

    def _run(self, **given: Any) -> None:
        values = {
            name: list(value) or None if isinstance(value, tuple) else value for name, value in given.items()
        }
        for name, (make, flags) in self._groups.items():
            with usage():
                values[name] = make(**{each: values.pop(each) for each in flags})
        try:
            self._function(**values)
        except KeyboardInterrupt:
            raise SystemExit(INTERRUPTED) from None

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        for parameter in self.get_params(ctx):
            mark = self._marks.get(parameter.name)
            if isinstance(mark, Argument):
                sections["Arguments"].append((mark.metavar, mark.text))
            elif record := parameter.get_help_record(ctx):
                sections[mark.section if mark else "Options"].append(record)
        for section, rows in sections.items():
            with formatter.section(click.style(section, bold=True)):
                formatter.write_dl(rows)


def _for_click(parameter: inspect.Parameter) -> click.Parameter:
    kind, mark = typing.get_args(parameter.annotation)
    if typing.get_origin(kind) in (UnionType, typing.Union):
        (kind,) = (each for each in typing.get_args(kind) if each is not NoneType)
    if many := typing.get_origin(kind) is list:
        (kind,) = typing.get_args(kind)
    if isinstance(mark, Argument):
        metavar = mark.metavar + "..." * many
        return click.Argument(
            [parameter.name], type=kind, nargs=-1 if many else 1, required=True, metavar=metavar
        )
    if kind is bool:
        return click.Option(
            [mark.name, parameter.name], is_flag=True, default=parameter.default, help=mark.text
        )
    return click.Option(
        [mark.name, parameter.name],
        type=click.Choice(typing.get_args(kind)) if typing.get_origin(kind) is Literal else kind,
        multiple=many,
        default=() if many else parameter.default,
        metavar=mark.metavar,
        help=mark.text,
    )
