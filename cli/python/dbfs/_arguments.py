"""Arguments as notebooks give them."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ._errors import ExecutionError

P = ParamSpec("P")
R = TypeVar("R")

# Databricks' runtime, its reference and its SDK each spell some keywords their own way.
KEYWORDS = {
    "path": "dir",
    "source": "from_",
    "dest": "to",
    "maxBytes": "max_bytes",
    "checkMd5": "check_md5",
    "mountPoint": "mount_point",
    "encryptionType": "encryption_type",
    "extraConfigs": "extra_configs",
}


def notebook_call(method: Callable[P, R]) -> Callable[P, R]:
    """Accepts every spelling of a keyword."""
    own = method.__code__.co_varnames[: method.__code__.co_argcount + method.__code__.co_kwonlyargcount]

    @functools.wraps(method)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        for alias, name in KEYWORDS.items():
            if alias in kwargs and name in own and name not in kwargs:
                kwargs[name] = kwargs.pop(alias)
        return method(*args, **kwargs)

    return call


def flag(name: str, value: object) -> bool:
    """A widget's "false", or options in a flag's place, must not count as yes."""
    if value not in (True, False):
        raise ExecutionError(f"{name} must be True or False.")
    return bool(value)
