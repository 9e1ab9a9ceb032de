"""What every request passes first: the checks against other sites, the rate limit, and the headers."""

import ipaddress
import socket
from collections.abc import Iterable
from typing import Final
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from loopwright.core.service import is_loopback
from loopwright.services.rate_limit import RateLimiter

RATE: Final = 100.0  # requests a second from one address
BURST: Final = 1000.0
_MOST_CLIENTS: Final = 4096
_HEADERS: Final = {
    # A mimic may have styles of its own, but nothing can load from elsewhere, and no inline script runs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _host_of(authority: str) -> str:
    try:
        parts = urlsplit(f"//{authority}")
        whole = parts.netloc == authority and "@" not in authority and parts.port != -1
    except ValueError:
        return ""
    return (parts.hostname or "").rstrip(".") if whole else ""


class Guard:
    def __init__(self, app: ASGIApp, hosts: Iterable[str]) -> None:
        self._app, self._hosts = app, {_host_of(host) or host.lower() for host in hosts}
        self._own_name = socket.gethostname().lower()
        self._limiters: dict[str, RateLimiter] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        status, reason = 403, self._why_foreign(scope)
        if reason is None and not self._may_ask(scope["client"][0] if scope.get("client") else ""):
            status, reason = 429, f"over {RATE:g} requests a second from this address; slow down"
        if reason is None:
            await self._app(scope, receive, send_guarded)
        else:
            await JSONResponse({"ok": False, "error": reason}, status)(scope, receive, send_guarded)

    def _why_foreign(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        authority = headers.get("host", "")
        if not self._is_ours(_host_of(authority), scope["server"][0]):
            return "this server is not known by that name; add it to hosts in the plant file"
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (
            f"{one}://{authority.lower()}" for one in ("http", "https")
        ):
            return "another site may not use this one"
        opens_page = headers.get("sec-fetch-mode") == "navigate" and scope["path"] == "/"
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not opens_page:
            return "another site may not use this one"
        return None

    def _is_ours(self, host: str, reached: str) -> bool:
        """A name that another site controls could be made to point here, so every name must be known."""
        if host in self._hosts:
            return bool(host)
        address = ipaddress.ip_address(reached.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return host in (str(address), self._own_name) or (address.is_loopback and is_loopback(host))

    def _may_ask(self, client: str) -> bool:
        limiter = self._limiters.pop(client, None) or RateLimiter(RATE, BURST)
        self._limiters[client] = limiter  # the longest silent comes first
        if len(self._limiters) > _MOST_CLIENTS:
            del self._limiters[next(iter(self._limiters))]
        return limiter.take()
