"""Options, each of which is declared once: in the signature of the public function that takes it.

An option's name, type and default are read from there. A scenario's table gets its keys by
`with_options`. Keys and command-line flags reach the function by `options_for`, and the function
checks their values.
"""

from collections.abc import Callable, Mapping
from functools import cache
from inspect import Parameter, signature
from types import NoneType
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from pydantic import create_model

from dynhedge._base.schema import Schema

_HOW_TO_RUN = ("threads", "executor", "progress")  # they change no number, so no scenario has them


@cache
def _option_parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Return the parameters of a function that are options, by name."""
    return {
        name: parameter
        for name, parameter in signature(function).parameters.items()
        if parameter.kind is Parameter.KEYWORD_ONLY and name not in _HOW_TO_RUN
    }


def options_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the default of each of a function's options, which are its keyword-only arguments."""
    return {name: parameter.default for name, parameter in _option_parameters(function).items()}


def options_for(function: Callable[..., Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the values that are options of this function.

    A value of None is left out, so that the function uses its default.
    """
    names = _option_parameters(function)
    return {name: values[name] for name in names if values.get(name) is not None}


class OptionKeys(Schema):
    """A table of a scenario, some of whose keys are a function's options."""

    def given(self, *keys: str) -> dict[str, Any]:
        """Return the values of these keys by name, leaving out any that is None."""
        return self.model_dump(include=set(keys), exclude_none=True)

    def options_for(self, function: Callable[..., Any]) -> dict[str, Any]:
        """Return the values that this table gives to a function's options."""
        return self.given(*_option_parameters(function))

    if TYPE_CHECKING:  # a type checker cannot see the keys that `with_options` adds

        def __getattr__(self, key: str) -> Any: ...


Keys = TypeVar("Keys", bound=type[OptionKeys])


def with_options(
    function: Callable[..., Any], *names: str, filled_in: bool = False, **types: Any
) -> Callable[[Keys], Keys]:
    """Return a class decorator that adds a function's options to a table, after its own keys.

    Args:
        function: The public function that declares the options.
        names: The options to add. By default it is all of them.
        filled_in: Whether the resolved scenario records the defaults. Otherwise a key that is
            not given is None.
        types: The types of the keys that TOML writes otherwise than Python does. A type that
            admits None keeps its key from being filled in.
    """

    def type_and_default(parameter: Parameter) -> tuple[Any, Any]:
        annotation = types.get(parameter.name, parameter.annotation)
        may_be_none = parameter.default is None or NoneType in get_args(annotation)
        if filled_in and not may_be_none:
            return annotation, parameter.default
        return annotation | None, None

    def extend(table: Keys) -> Keys:
        parameters = _option_parameters(function)
        chosen = names if names else tuple(parameters)
        keys: dict[str, Any] = {name: type_and_default(parameters[name]) for name in chosen}
        return create_model(  # type: ignore[return-value]
            table.__name__,
            __base__=table,
            __module__=table.__module__,
            __doc__=table.__doc__,
            **keys,
        )

    return extend
