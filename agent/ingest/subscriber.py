"""Takes messages off the network thread, writes them to the journal in groups, and only then acknowledges them."""

import logging
import queue
import sqlite3
import threading
import time

from agent.blocks import Block
from agent.ingest.intake import Intake
from agent.link import Delivery
from agent.logs import Throttle
from agent.store.journal import Journal

log = logging.getLogger(__name__)

LINGER = 0.25  # seconds that a message waits for others to share its write
ENOUGH = 16  # a group this large waits no longer: Mosquitto sends at most 20 that are not acknowledged
MAX_WAITING = 1000


class Subscriber:
    def __init__(self, intake: Intake, journal: Journal) -> None:
        self._intake, self._journal = intake, journal
        self._waiting: queue.Queue[Delivery] = queue.Queue(MAX_WAITING)
        self._faults = Throttle(log)
        self._stuck = False

    def deliver(self, delivery: Delivery) -> None:
        """On the network thread. Waiting slows the broker down, but would hold alerts up while the disk is stuck."""
        try:
            self._waiting.put(delivery, block=not self._stuck, timeout=5)
        except queue.Full:
            self._faults.warn("message dropped", "the journal is not keeping up; the broker keeps those of QoS 1")

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._commit(self._gather(), stop)
            self._intake.refusals.flush()
        self._commit([self._waiting.get() for _ in range(self._waiting.qsize())], stop)
        self._intake.refusals.flush(everything=True)
        self._stuck = True  # nothing empties the queue any more

    def _gather(self) -> list[Delivery]:
        group: list[Delivery] = []
        deadline = time.monotonic() + LINGER
        while len(group) < MAX_WAITING:
            try:
                patience = deadline - time.monotonic() if len(group) < ENOUGH else 0
                group.append(self._waiting.get(timeout=max(patience, 0)))
            except queue.Empty:
                break
        return group

    def _commit(self, group: list[Delivery], stop: threading.Event) -> None:
        blocks = [block for delivery in group for block in self._intake.take(delivery.topic, delivery.payload)]
        while blocks and not self._write(blocks):
            if stop.wait(1):
                return
        for delivery in group:  # the bad ones too, or they would come back for ever
            delivery.acknowledge()

    def _write(self, blocks: list[tuple[str, Block]]) -> bool:
        try:
            self._journal.append(blocks)
        except sqlite3.OperationalError as error:
            self._faults.warn("cannot write the journal", f"{error}; nothing is acknowledged until it can")
            self._stuck = True
        else:
            self._stuck = False
        return not self._stuck
