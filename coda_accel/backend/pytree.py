"""Let result classes pass through ``jax.jit`` and ``jax.vmap`` without importing JAX."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, TypeVar

T = TypeVar("T")

_waiting: list[type] = []
_register: Callable[[type], object] = _waiting.append


def static(**options: Any) -> Any:
    """A dataclass field that holds a hashable setting or labels rather than an array."""
    return field(metadata={"static": True}, **options)


def pytree(cls: type[T]) -> type[T]:
    """Mark a frozen dataclass as a pytree whose leaves are its fields that are not `static`."""
    _register(cls)
    return cls


def register_with(register: Callable[[type], object]) -> None:
    """Hand every marked class, past and future, to JAX."""
    global _register
    _register = register
    while _waiting:
        register(_waiting.pop())
