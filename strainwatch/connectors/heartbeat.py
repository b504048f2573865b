"""Calling a dead man's switch, such as Healthchecks or Uptime Kuma. Its URL is a secret."""

import logging
import time

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import expand_variables
from strainwatch.schemas.version import __version__

KEY = "site.heartbeat"
TIMEOUT_S = 10.0
RETRY_DELAYS_S = [1.0, 3.0]


def heartbeat_url(site: Site) -> str | None:
    """The address to call, if the site has one. Raises UsageError where it cannot be one."""
    if site.site.heartbeat is None:
        return None
    url = expand_variables(site.site.heartbeat.get_secret_value(), KEY).strip()
    if not url.lower().startswith(("http://", "https://")):
        raise UsageError(f"{KEY}: write an address that starts with https:// or http://")
    return url


def send_heartbeat(site: Site) -> list[str]:
    """Call the site's heartbeat, if it has one, and return why that failed."""
    try:
        url = heartbeat_url(site)
    except UsageError as error:
        return [f"The heartbeat was not sent: {error}."]
    if url is None:
        return []
    for delay_s in (0, *RETRY_DELAYS_S):
        time.sleep(delay_s)
        fault, may_pass = _call(url)
        if not may_pass:
            break
    return [f"The heartbeat was not sent: {KEY}: {fault}."] if fault else []


def _call(url: str) -> tuple[str | None, bool]:
    """What went wrong, and whether trying again may help."""
    import httpx

    def is_public(record: logging.LogRecord) -> bool:
        return str(httpx.URL(url)) not in record.getMessage()

    log = logging.getLogger("httpx")
    log.addFilter(is_public)
    try:
        headers = {"User-Agent": f"strainwatch/{__version__}"}
        with httpx.stream("GET", url, headers=headers, timeout=TIMEOUT_S) as answer:
            status = answer.status_code
    except (httpx.InvalidURL, ValueError):
        return "this is no valid address", False
    except (httpx.HTTPError, OSError) as error:
        return f"its server does not answer ({type(error).__name__})", True
    finally:
        log.removeFilter(is_public)
    if 300 <= status < 400:
        return f"its server redirects ({status}). Give the final address", False
    return (f"its server answers with the error {status}" if status >= 400 else None), status >= 500
