"""`mantra run` as a real process."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import psutil

from tests.agent.streams import EPOCH
from tests.brokers import wait_until

MANTRA = [sys.executable, "-m", "agent"]


class Daemon:
    """Starts on entry, and is killed on exit if it still runs."""

    def __init__(self, folder, config):
        self.folder, self.config = folder, folder / "config.toml"
        self.config.write_text(config)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.log)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen([*MANTRA, "run", "--config", self.config], stderr=log)

    def wait_for(self, condition, what):
        def met():
            assert self.process.poll() is None, f"the daemon ended with code {self.process.returncode}"
            return condition()

        return wait_until(met, what, timeout=240)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log")

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def query(self, file, sql):
        with closing(sqlite3.connect(self.folder / "data" / file)) as database:
            return database.execute(sql).fetchall()


def publish(client, topic, samples, start, rate=100, channel="x", size=500):
    """As a sensor would, from `start` seconds after EPOCH. Returns when the broker has it all."""
    for first in range(0, len(samples), size):
        message = {"t": EPOCH + start + first / rate, "rate": rate, channel: samples[first : first + size].tolist()}
        sent = client.publish(topic, json.dumps(message), qos=1)
    sent.wait_for_publish(120)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
