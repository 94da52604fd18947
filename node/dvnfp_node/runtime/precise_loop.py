"""An event loop whose timers are not rounded up to a millisecond, which would lengthen every link."""

import asyncio
import select
import selectors


class _Selector(selectors.DefaultSelector):
    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout and timeout > 0:
            # Unlike epoll, this takes microseconds. It is given only epoll's own descriptor.
            if not select.select([self], [], [], timeout)[0]:
                return []
            timeout = 0
        return super().select(timeout)


def new_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_Selector())
