"""Explicit state: what carries over between scans, to and from data that fits in JSON."""

from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar, Final

_PLAIN: Final = frozenset((float, int, bool, str, type(None)))


class Stateful:
    state: ClassVar[tuple[str, ...]] = ()
    """The attributes that carry over between steps, other than ports.

    Each holds a number, a switch, text, None, another Stateful, or a list, deque or dict of those.
    """

    def snapshot(self) -> dict[str, Any]:
        return {
            name: one if type(one := getattr(self, name)) in _PLAIN else _save(one) for name in self.state
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in self.state:
            saved = state[name]
            setattr(self, name, saved if type(saved) in _PLAIN else _load(saved, getattr(self, name)))


def _save(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.snapshot()
    if isinstance(value, list | tuple | deque):
        return [one if type(one) in _PLAIN else _save(one) for one in value]
    if isinstance(value, dict):
        return {key: _save(one) for key, one in value.items()}
    return [value.real, value.imag] if isinstance(value, complex) else value


def _load(saved: Any, like: Any) -> Any:
    """`like` is the value that is there now, which tells what JSON cannot."""
    if isinstance(like, Stateful):
        like.restore(saved)
        return like
    if isinstance(like, complex):
        return complex(*saved)
    if isinstance(like, deque):
        return deque(_save(saved), like.maxlen)
    if isinstance(like, list) and isinstance(saved, list) and len(like) == len(saved):
        return [_load(one, old) for one, old in zip(saved, like, strict=True)]
    return _save(saved)
