"""Who may ask: the password, the Host header, the origin of a change, and the size of a request."""

import asyncio
import base64
import hmac
import ipaddress
import socket
from collections.abc import Callable, Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PASSWORD_VARIABLE = "STRAINWATCH_DASHBOARD_PASSWORD"
LONGEST_BODY_BYTES = 16_384
LONGEST_ADDRESS_BYTES = 8_192
WRONG_PASSWORD_S = 0.3

HEADERS = {
    # The plotting library sets styles, and draws its own icons from data.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def is_loopback(name: str) -> bool:
    return name == "localhost" or bool((address := _address(name)) and address.is_loopback)


def _host_name(authority: str) -> str:
    try:
        parts = urlsplit(f"//{authority}")
        is_plain = parts.netloc == authority and "@" not in authority and parts.port != 0
    except ValueError:
        return ""
    return (parts.hostname or "") if is_plain else ""


class Guard:
    def __init__(
        self, app: ASGIApp, bound: str, password: str | None, urls: Callable[[], Iterable[str]]
    ) -> None:
        """`urls` gives the addresses under which the dashboard is reached, as through a proxy."""
        self._app, self._bound, self._password, self._urls = app, bound, password, urls
        self._guessing = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        refusal = await self._refusal(scope, Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send_with_headers)

    async def _refusal(self, scope: Scope, headers: Headers) -> Response | None:
        if words := self._foreign_host(_host_name(headers.get("host", ""))):
            return PlainTextResponse(words, 400)
        if self._password and not self._has_password(headers):
            if "authorization" in headers:
                # One guess at a time, and slowly.
                async with self._guessing:
                    await asyncio.sleep(WRONG_PASSWORD_S)
            asking = {"WWW-Authenticate": 'Basic realm="strainwatch", charset="UTF-8"'}
            return PlainTextResponse("Give the dashboard's password, with any name.", 401, asking)
        if len(scope["query_string"]) + len(scope["path"]) > LONGEST_ADDRESS_BYTES:
            return PlainTextResponse("The address is too long.", 414)
        if scope["method"] in ("GET", "HEAD"):
            return None
        if not self._is_own_origin(headers):
            return PlainTextResponse("A change must come from the dashboard's own pages.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("Give the request's Content-Length.", 411)
        if int(headers.get("content-length", 0)) > LONGEST_BODY_BYTES:
            return PlainTextResponse("The request is too large.", 413)
        return None

    def _foreign_host(self, name: str) -> str | None:
        """Refuse a name that is not ours, as another's page could make it point here."""
        if is_loopback(name):
            return None
        own = {urlsplit(url).hostname for url in self._urls()}
        if not is_loopback(self._bound):
            own |= {self._bound.lower(), socket.gethostname().lower()}
            own |= {name} if _address(name) else set()
        if name not in own:
            return "This host name is not the dashboard's. Give its address as site.dashboard."
        if not self._password:
            return f"Under this host name the dashboard needs a password. Set {PASSWORD_VARIABLE}."
        return None

    def _has_password(self, headers: Headers) -> bool:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        try:
            is_basic = scheme.lower() == "basic"
            secret = base64.b64decode(given).partition(b":")[2] if is_basic else b""
        except ValueError:
            return False
        return hmac.compare_digest(secret, str(self._password).encode(errors="surrogateescape"))

    def _is_own_origin(self, headers: Headers) -> bool:
        """Browsers name the origin of every change. A program that names none is no browser."""
        if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return False
        own = {headers.get("host"), *(urlsplit(url).netloc for url in self._urls())}
        origin = headers.get("origin")
        return origin is None or origin.partition("://")[2].lower() in own
