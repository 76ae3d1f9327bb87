"""A cache for methods."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Method = TypeVar("_Method", bound=Callable[..., Any])


def cached_method(method: _Method) -> _Method:
    """Like functools.cache, for positional arguments, but each object has its own cache and frees it when it goes."""
    name = f"_cache_of_{method.__name__}"

    @functools.wraps(method)
    def cached(self: Any, *arguments: Any) -> Any:
        cache = self.__dict__.setdefault(name, {})
        if (result := cache.get(arguments, cache)) is cache:
            result = cache[arguments] = method(self, *arguments)
        return result

    return cast(_Method, cached)
