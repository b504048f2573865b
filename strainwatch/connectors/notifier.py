"""Sending a message through Apprise. A target's URL is a secret, and is never shown."""

import logging
import re

from pydantic import SecretStr

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site_file import expand_variables

_NOTIFY_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}


def send(target: SecretStr, key: str, title: str, body: str, severity: str) -> str | None:
    """Send a message, and return why it did not arrive, or None. `key` is the target's site-file key."""
    import apprise

    # Its messages quote URLs and servers' replies.
    logging.getLogger("apprise").disabled = True
    try:
        url = expand_variables(target.get_secret_value(), key)
    except UsageError as error:
        return str(error)
    asset = apprise.AppriseAsset(app_id="strainwatch", app_desc="strainwatch")
    sender = apprise.Apprise(asset=asset)
    if not sender.add(url):
        return f"{key}: Apprise does not understand this URL"
    kind, plain = apprise.NotifyType(_NOTIFY_TYPES[severity]), apprise.NotifyFormat.TEXT
    one_line = " ".join(title.split())
    is_sent = sender.notify(body=body, title=one_line, notify_type=kind, body_format=plain)
    scheme = re.match(r"\w+(?=://)", url.strip())
    fault = f"the {scheme[0] if scheme else ''} target did not accept it, or did not answer"
    return None if is_sent else f"{key}: {fault}"
