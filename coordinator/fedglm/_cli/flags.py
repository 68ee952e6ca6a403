"""A command's flags, made from the declarations of its options."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, get_origin

import typer

from fedglm._options.declared import OPTIONS
from fedglm._options.keywords import options_of
from fedglm._options.option import Option

Command = Callable[..., None]
Formula = Annotated[str, typer.Argument(help='As in R, for example "died ~ age + arm".')]
Ratios = Annotated[bool, typer.Option("--ratios", help="Show odds, risk, rate or hazard ratios.")]
Read = Annotated[list[str] | None, typer.Option(metavar=OPTIONS["read"].metavar, help=OPTIONS["read"].help)]


def with_flags(command: Command) -> Command:
    """Give the command a flag for each option of its name, in place of its `**flags`."""
    return _with_flags(command, options_of(command.__name__))


def with_study_flags(*left_out: str) -> Callable[[Command], Command]:
    options = {name: option for name, option in options_of("study").items() if name not in left_out}
    return lambda command: _with_flags(command, options)


def _with_flags(command: Command, options: Mapping[str, Option]) -> Command:
    own = inspect.signature(command).parameters.values()
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in own if each.kind is not each.VAR_KEYWORD]
    for name, option in options.items():
        parameters.append(_flag(name, option, required=command.__name__ in option.required_by))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def _flag(name: str, option: Option, *, required: bool) -> inspect.Parameter:
    flag_type = option.form.flag_type
    default = option.default if option.flag_default is None else option.flag_default
    if isinstance(default, tuple):
        default = ",".join(f"{number:g}" for number in default)
    spellings = []
    if default is False:  # without its --no- form
        spellings.append(f"--{name.replace('_', '-')}")
    help_text = option.help
    if get_origin(flag_type) is list:
        help_text += " Repeat it."
    if required:
        default = inspect.Parameter.empty
    elif default is None:
        flag_type = flag_type | None
    flag = typer.Option(*spellings, metavar=option.metavar or None, help=help_text)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[flag_type, flag]
    )


def as_keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """What was typed, as the Python function takes it."""
    typed = {name: value for name, value in flags.items() if value not in (None, [])}
    return {name: OPTIONS[name].form.read_flag(name, value) for name, value in typed.items()}
