"""Sites with a stream, and what their inboxes hold."""

import json
import time

from strainwatch.connectors.streams.troubles import stream_troubles
from strainwatch.schemas.site_file import load_site
from strainwatch.schemas.times import MINUTE_NS
from tests.brokers import publish
from tests.servers import wait_for
from tests.sites import Site

START_S = 1714521600


class Bridge(Site):
    """Named after its folder, as is its topic."""

    def __init__(self, folder, port, **keys):
        self.name, self.port, self._keys = folder.name, port, {}
        super().__init__(folder)
        self.set(**{"broker": f"mqtt://127.0.0.1:{port}", "topics": f"{self.name}/#", **keys})

    def set(self, **keys):
        self._keys |= keys
        lines = [f"{key} = '{value}'" for key, value in self._keys.items()]
        self.edit(source="\n".join(["[sources.logger.mqtt]", *lines]))
        self.rewrite('"Test"', f'"{self.name}"')

    def rewrite(self, old, new):
        self.path.write_text(self.path.read_text().replace(old, new))

    def send(self, *values, topic=None, qos=1):
        """Each value is also its reading's second."""
        readings = [{"time": START_S + value, "value": value} for value in values]
        topic = topic or f"{self.name}/s"
        publish(f"127.0.0.1:{self.port}", [(topic, each) for each in readings], qos)

    def journaled(self, inbox="inbox/logger"):
        texts = (path.read_bytes() for path in (self.folder / inbox).glob("*.journal"))
        records = (json.loads(line[9:]) for text in texts for line in text.split(b"\n")[1:-1])
        return sorted({each[3]["s"][0] for each in records if isinstance(each, list)})

    def receives(self, *values, inbox="inbox/logger"):
        wait_for(lambda: self.journaled(inbox) == list(values), f"{values} in {inbox}", 30)

    def troubles(self, minutes_on=0):
        return stream_troubles(load_site(self.path), time.time_ns() + minutes_on * MINUTE_NS)

    def trouble(self, minutes_on=0):
        (only,) = wait_for(lambda: self.troubles(minutes_on), "a trouble", 30)
        return only
