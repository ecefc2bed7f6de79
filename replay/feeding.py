"""The sender of `relnav replay` and of a bridge's captures, for which someone waits at a terminal."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from relnav.protocols.wire.client import Feeder, Receipt, Sendable
from relnav.protocols.wire.sockets import ClientKeys

_NOTICE_AFTER_S = 5.0

log = logging.getLogger(__name__)


class FileFeeder(Feeder):
    """Waits for a daemon that is still starting, but says so, since more often there is none."""

    def __init__(self, endpoint: str, keys: ClientKeys | None, give_up_s: float, resend_after_s: float = 3.0) -> None:
        super().__init__(endpoint, keys, resend_after_s=resend_after_s, give_up_s=give_up_s, patient=True)
        text = f"no answer from {endpoint} yet: is `relnav run` running? Trying for {give_up_s:g} s in all"
        self._notice: str | None = text

    def name_spacecraft(self, names: list[str]) -> None:
        """A daemon that lacks one of them then refuses every request whole."""
        self._batch_fields["spacecraft"] = names

    @contextmanager
    def verbatim(self) -> Iterator[None]:
        """For a journal, which holds all decisions. The daemon makes its own again afterwards."""
        self._batch_fields["verbatim"] = True
        yield
        del self._batch_fields["verbatim"]
        self._deliver(self._batch([]))

    def send(self, messages: Iterable[Sendable]) -> Receipt:
        if self._notice is None:
            return super().send(messages)
        timer, self._notice = threading.Timer(_NOTICE_AFTER_S, log.warning, ["%s", self._notice]), None
        timer.start()
        try:
            return super().send(messages)
        finally:
            timer.cancel()
