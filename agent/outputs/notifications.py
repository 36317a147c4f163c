"""Alerts by e-mail, chat and webhook, through apprise. See docs/alerts.md."""

import json
import logging
import threading
from collections.abc import Iterable, Sequence
from typing import Any

from agent.config.notifications import NotificationConfig
from agent.errors import InputError
from agent.logs import Throttle
from agent.monitor.alerts import Alert
from agent.store.outbox import Message, Outbox

log = logging.getLogger(__name__)

FIRST_WAIT, LONGEST_WAIT = 1.0, 300.0  # seconds between tries
_BATCH = 100
_TYPES = {"info": "success", "warning": "warning", "critical": "failure"}


def notices_for(alerts: Iterable[Alert], targets: Sequence[NotificationConfig]) -> list[Message]:
    return [
        Message("", json.dumps(alert.to_json()), target=target.name)
        for alert in alerts
        for target in targets
        if alert.raised_as in ("critical", target.min_severity)
        and alert.structure in (target.structures or [alert.structure])
    ]


class Target:
    """Raises InputError if the URL cannot be read or used."""

    def __init__(self, config: NotificationConfig) -> None:
        import apprise

        for library in ("apprise", "urllib3"):  # both log URLs, and a URL is often the secret
            logging.getLogger(library).propagate = False
        self.name, url = config.name, config.read_url()
        asset = apprise.AppriseAsset(app_id="MAntRA", app_desc="MAntRA", async_mode=False, image_url_mask="")
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(
                f"the notification {self.name!r}: apprise cannot use its URL. It takes such as "
                "mailtos://user:password@example.org, and json://host/path or jsons://host/path for a plain webhook"
            )
        self._service, self._apprise = service, apprise.Apprise(asset=asset)
        self._apprise.add(service)

    def send(self, alert: dict[str, Any]) -> bool:
        title = f"{alert['structure']}: {alert['kind']} {alert['state']} ({alert['subject']})"
        body = f"{alert['text']}\n\nSeverity {alert['severity']}, at {alert['time']}, id {alert['id']}"
        if self._service.service_name == "JSON":  # a program is listening, so give it the alert itself too
            self._service.payload_extras["alert"] = alert  # type: ignore[attr-defined]
        # As "text", a name such as <b> is escaped for services that take HTML.
        return bool(self._apprise.notify(body, title, _TYPES[alert["severity"]], body_format="text"))


class Notifier:
    """Sends one target's part of the outbox. Each has its own thread, so one that hangs delays no other."""

    def __init__(self, outbox: Outbox, target: Target) -> None:
        self._outbox, self._target, self._faults = outbox, target, Throttle(log)

    def run(self, stop: threading.Event) -> None:
        wait = FIRST_WAIT
        while not stop.is_set():
            if self._send_waiting(stop):
                wait = FIRST_WAIT
                stop.wait(0.2)
            else:
                self._faults.warn(
                    f"cannot notify {self._target.name!r}",
                    "trying again; alerts wait in the outbox. Try `mantra notify`",
                )
                stop.wait(wait)
                wait = min(2 * wait, LONGEST_WAIT)

    def _send_waiting(self, stop: threading.Event) -> bool:
        """In order, so that no clear overtakes its raise."""
        for number, message in self._outbox.waiting(self._target.name, 0, _BATCH):
            if stop.is_set():
                break
            if not self._target.send(json.loads(message.payload)):
                return False
            self._outbox.remove([number])
        return True
