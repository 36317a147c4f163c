"""paho clients for the configured broker."""

import queue

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from agent.config import MqttConfig

KEEPALIVE = 30  # seconds


def new_client(config: MqttConfig, session: str = "") -> Client:
    """Not yet connected. With a `session` name the broker keeps its messages while it is away, and it acks by hand."""
    client = Client(CallbackAPIVersion.VERSION2, session, clean_session=not session, manual_ack=bool(session))
    client.reconnect_delay_set(1, 15)
    if config.tls:
        client.tls_set()
    return client


def connect(config: MqttConfig, timeout: float = 10.0) -> Client:
    """A client that the broker has accepted, with its network thread running. Raises ConnectionError."""
    host, port = config.address
    client = new_client(config)
    answers: queue.SimpleQueue[ReasonCode] = queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.put(reason)
    try:
        client.connect(host, port, KEEPALIVE)
        client.loop_start()
        answer = answers.get(timeout=timeout)
        if not answer.is_failure:
            client.on_connect = None
            return client
        why = f"it answered {str(answer)!r}"
    except OSError as error:
        why = error.strerror or str(error)
    except queue.Empty:
        why = f"no MQTT answer in {timeout:g} s"
    disconnect(client)
    hint = (
        "check mqtt.url" if config.url else "with no mqtt.url the broker is part of `mantra run`, so start that first"
    )
    raise ConnectionError(f"cannot connect to the broker at {host}:{port} ({why}); {hint}")


def disconnect(client: Client) -> None:
    client.disconnect()  # first, or loop_stop waits for ever on messages that cannot be delivered
    client.loop_stop()
