"""The topics that the daemon publishes, and the sending of the outbox. See docs/mqtt.md."""

import json
import logging
import queue
import sqlite3
import threading

from paho.mqtt.client import Client

from agent.logs import Throttle
from agent.monitor.outcome import Outcome
from agent.store.outbox import BROKER, Message, Outbox

log = logging.getLogger(__name__)

MAX_IN_FLIGHT = 16
_ESCAPES = {ord(sign): f"%{ord(sign):02X}" for sign in "/+#"}  # a channel's name may hold what a topic level cannot


def messages_for(outcome: Outcome) -> list[Message]:
    """Alerts first: they are small and urgent, and whoever has an assessment then knows that none is to follow."""
    root, messages = f"mantra/{outcome.structure}", []
    for alert in outcome.alerts:
        payload = json.dumps(alert.to_json())
        standing = payload if alert.state == "raised" else ""
        messages.append(Message(f"{root}/alerts", payload))
        messages.append(
            Message(f"{root}/alarms/{alert.kind}/{alert.subject.translate(_ESCAPES)}", standing, retain=True)
        )
    if outcome.assessment:
        messages.append(Message(f"{root}/assessment", json.dumps(outcome.document), retain=True))
    return messages


class Publisher:
    """Sends the outbox in order at QoS 1, and removes each message when the broker has acknowledged it."""

    def __init__(self, outbox: Outbox, client: Client, broker_forgot: threading.Event) -> None:
        self._outbox, self._client, self._broker_forgot = outbox, client, broker_forgot
        self._acknowledged: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._in_flight: dict[int, int] = {}  # paho's id -> the number in the outbox
        self._last_sent = 0  # paho repeats these itself after a reconnection, so each is handed over once
        self._faults = Throttle(log)
        client.on_publish = lambda _client, _data, mid, *_: self._acknowledged.put(mid)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._step(patience=0.1)
        for _ in range(20):  # a last chance; what is left goes at the next start
            if not self._step(patience=0.1 if self._in_flight else 0):
                break

    def _step(self, patience: float) -> bool:
        """Whether anything is still on its way."""
        try:
            self._settle(patience)
            if self._client.is_connected():
                self._send()
        except sqlite3.OperationalError as error:
            self._faults.warn("cannot read the outbox", f"{error}; trying again")
        return bool(self._in_flight) and self._client.is_connected()

    def _settle(self, patience: float) -> None:
        try:
            mids = [self._acknowledged.get(timeout=patience)]
        except queue.Empty:
            return
        mids += [self._acknowledged.get() for _ in range(self._acknowledged.qsize())]
        self._outbox.remove([self._in_flight.pop(mid) for mid in mids if mid in self._in_flight])

    def _send(self) -> None:
        for number, message in self._outbox.waiting(BROKER, self._last_sent, MAX_IN_FLIGHT - len(self._in_flight)):
            sent = self._client.publish(message.topic, message.payload, qos=1, retain=message.retain)
            self._in_flight[sent.mid], self._last_sent = number, number
        if self._broker_forgot.is_set():
            self._broker_forgot.clear()
            self._outbox.restate()
