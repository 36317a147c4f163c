"""The daemon's one connection to the broker: its session, subscriptions and status."""

import json
import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from agent.config import MqttConfig
from agent.connection import KEEPALIVE, disconnect, new_client
from agent.logs import Throttle

log = logging.getLogger(__name__)
_paho_log = logging.getLogger("paho")
_paho_log.addFilter(lambda record: "Caught exception" in record.msg)  # its other errors are ordinary disconnections

ONLINE, OFFLINE = (json.dumps({"state": state}) for state in ("online", "offline"))


@dataclass(frozen=True, slots=True)
class Delivery:
    topic: str
    payload: bytes
    acknowledge: Callable[[], None]


class Link:
    """Connects on entry, and again whenever it must. A broker that is absent is waited for."""

    def __init__(self, config: MqttConfig, agent_id: str, topics: Sequence[str], deliver: Callable[[Delivery], None]):
        self.client = client = new_client(config, session=f"mantra-{agent_id}")
        self.broker_forgot = threading.Event()  # set when the broker has lost the session, and so what was retained
        self._address, self._topics, self._deliver = config.address, topics, deliver
        self._where = "the broker at {}:{}".format(*config.address)
        self._status_topic = f"mantra/agents/{agent_id}/status"
        self._connections = 0
        self._faults = Throttle(log)
        client.will_set(self._status_topic, OFFLINE, qos=1, retain=True)
        client.suppress_exceptions = True  # else one fault in a callback ends the network thread in silence
        client.enable_logger(_paho_log)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_disconnect = self._on_disconnect

    def __enter__(self) -> Self:
        self.client.connect_async(*self._address, KEEPALIVE)
        self.client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.client.is_connected():  # a clean disconnection cancels the last will
            with suppress(RuntimeError):
                self.client.publish(self._status_topic, OFFLINE, qos=1, retain=True).wait_for_publish(3)
        disconnect(self.client)

    def _on_connect(self, client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, _more: Any) -> None:
        if reason.is_failure:
            self._faults.warn(f"refused by {self._where}", f"{reason}; trying again")
            return
        self._connections += 1
        if not flags.session_present:
            self.broker_forgot.set()
        client.subscribe([(topic, 1) for topic in self._topics])

    def _on_connect_fail(self, *_: Any) -> None:
        self._faults.warn(f"cannot reach {self._where}", "trying again; alerts wait in the outbox")

    def _on_disconnect(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        if reason.is_failure:
            self._faults.warn(f"lost {self._where}", f"{reason}; reconnecting")

    def _on_subscribe(self, client: Client, _data: Any, _mid: int, reasons: list[ReasonCode], _more: Any) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:
                log.error("%s does not allow reading %r: check its access rules", self._where, topic)
        client.publish(self._status_topic, ONLINE, qos=1, retain=True)
        log.info("online: connected to %s, listening on %s", self._where, ", ".join(map(repr, self._topics)))

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        acknowledge = partial(self._acknowledge, self._connections, message.mid, message.qos)
        self._deliver(Delivery(message.topic, bytes(message.payload), acknowledge))

    def _acknowledge(self, connection: int, mid: int, qos: int) -> None:
        # On a later connection the same number may mean another message.
        if connection == self._connections and self.client.is_connected():
            self.client.ack(mid, qos)
