"""Builds a command from option groups, so that flags and their help follow from the declarations."""

import gc
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import Any

import click

from geokrige.cli.help_page import arranged
from geokrige.cli.terminal import terminal
from geokrige.options import RemoteOptions
from geokrige.options.declaration import Option, OptionGroup
from geokrige.options.parsed import Options
from geokrige.options.permission import permitted
from geokrige.redaction import without_secrets

#: The context's object when geokrige is the whole program, and not called by another.
AS_PROGRAM = object()
SOURCE = click.Argument(["source"], type=click.Path())
JSON = click.Option(["--json", "as_json"], is_flag=True, help="Print JSON instead of text.")


class GroupedCommand(click.Command):
    """Shows its examples first, and then its options under their groups' titles."""

    examples: Sequence[str]
    most_used: Sequence[str]
    reworded: Mapping[str, str | None]
    sections: dict[str, list[click.Parameter]]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse as click does, which quotes a word that it did not expect."""
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if isinstance(error, click.NoSuchOption) and (owners := _commands_with(error.option_name, ctx)):
                raise click.UsageError(
                    f"{error.option_name} is no option of {self.name}. It belongs to: {', '.join(owners)}.", ctx
                ) from None
            if (public := without_secrets(message := error.format_message())) != message:
                raise click.UsageError(public, ctx) from None
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write a section for each group."""
        grouped = {parameter for parameters in self.sections.values() for parameter in parameters}
        own = [p for p in self.get_params(ctx) if isinstance(p, click.Option) and p not in grouped]
        with formatter.section("Examples"):
            formatter.write("".join(f"  geokrige {self.name} {example}\n" for example in self.examples))
        for title, parameters in arranged(own, self.sections, self.most_used).items():
            if not parameters:
                continue
            with formatter.section(title):
                records = ((p.name or "", p.get_help_record(ctx)) for p in parameters)
                rows = [(r[0], text) for name, r in records if r and (text := self.reworded.get(name, r[1]))]
                formatter.write_dl(rows, col_max=28)


def _commands_with(flag: str, context: click.Context) -> list[str]:
    commands = getattr(context.find_root().command, "commands", {})
    return [name for name, command in commands.items() if any(flag in each.opts for each in command.params)]


def flag(option: Option) -> click.Option:
    """Return an option's flag. It only collects text: the option's own kind checks it."""
    kind, default = option.kind, option.default
    shown = "" if default in (None, False, (), "none") or kind.repeats else f" Default: {default}."
    settings: dict[str, Any] = {"is_flag": True}
    if kind.words:
        settings = {"metavar": kind.metavar, "nargs": kind.words, "multiple": kind.repeats}
    if kind.choices:
        settings["shell_complete"] = lambda _context, _parameter, typed: [
            c for c in kind.choices if c.startswith(typed)
        ]
    if kind.is_path:
        settings["type"] = click.Path()
    return click.Option([option.flag, option.name], help=option.help + shown, **settings)


def is_program() -> bool:
    """Say whether the running command has the process to itself."""
    return click.get_current_context().obj is AS_PROGRAM


@contextmanager
def loading() -> Iterator[None]:
    """Import libraries inside the block. Their objects are never garbage, so the program does not search them."""
    if not is_program():
        yield
        return
    gc.disable()
    try:
        for name in ("f2py", "testing"):
            _put_off(name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _put_off(name: str) -> None:
    """Have a part of numpy loaded only if it is used. SciPy imports all of them, which takes a tenth of a second."""
    import numpy as np

    if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[spec.name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(np, name, module)


def helped(options: Options, *, pictures: bool) -> AbstractContextManager[None]:
    """Let a second process load matplotlib, for colours or also for ``pictures``, while this one loads the rest."""
    from geokrige.runtime.machine import cores
    from geokrige.runtime.second_process import second_process

    if not is_program() or min(options.run.workers or 2, cores()) < 2:
        return nullcontext()
    return second_process("geokrige.plots.preload:warm_up" if pictures else "geokrige.plots.palettes:load_colors")


def _cores(workers: int | None) -> AbstractContextManager[object]:
    if workers is None:  # limiting them loads NumPy, which some commands never need
        return nullcontext()
    from geokrige.runtime.parallel import limit_workers

    return limit_workers(workers)


def declare(
    name: str,
    own: Sequence[click.Parameter],
    groups: Iterable[type[OptionGroup]],
    examples: Sequence[str],
    without: Sequence[str] = (),
    most_used: Sequence[str] = (),
    reworded: Mapping[str, str | None] | None = None,
    reads: bool = True,
) -> Callable[[Callable[..., int | None]], click.Command]:
    """Make a command of a function that takes its own parameters by name and the parsed ``options``.

    ``reworded`` has the help of options that mean something else here; None hides one that is only refused.
    A command that ``reads`` data takes ``--allow-remote``.
    """

    def decorate(function: Callable[..., int | None]) -> click.Command:
        taken: list[type[OptionGroup]] = [*groups, *[RemoteOptions] * reads]
        sections: dict[str, list[click.Parameter]] = {
            group.heading: [flag(option) for option in group.options() if option.name not in without] for group in taken
        }

        def run(quiet: bool, **values: Any) -> None:
            named = {p.name: values.pop(p.name) for p in own if p.name}
            with terminal(quiet=quiet):
                options = Options().updated(**{key: v for key, v in values.items() if v not in (None, False, ())})
                with _cores(options.run.workers), permitted(options.remote.allow_remote):
                    status = function(options=options, **named)
            click.get_current_context().exit(status or 0)

        quiet = click.Option(
            ["--quiet", "-q"], is_flag=True, help="Show no notes or progress, only warnings and errors."
        )
        command = GroupedCommand(
            name,
            callback=run,
            params=[*own, *(parameter for section in sections.values() for parameter in section), quiet],
            help=function.__doc__,
            short_help=(function.__doc__ or "").splitlines()[0],
        )
        command.examples, command.most_used, command.sections = examples, most_used, sections
        command.reworded = reworded or {}
        return command

    return decorate
