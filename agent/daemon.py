"""The daemon: wiring only. See docs/architecture.md."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from agent.broker import embedded_broker
from agent.config import Config
from agent.ingest.intake import Intake
from agent.ingest.subscriber import Subscriber
from agent.link import Link
from agent.monitor.warm_up import warm_up
from agent.outputs.mqtt import Publisher
from agent.outputs.notifications import Notifier, Target
from agent.runner import runners_for
from agent.schedule import Schedule
from agent.store.folder import claim
from agent.store.history import History
from agent.store.journal import Journal
from agent.store.upkeep import Upkeep
from agent.worker import Worker

log = logging.getLogger(__name__)


def serve(config: Config, stop: threading.Event) -> None:
    """Run until `stop` is set. If one part fails, all stop and its error is raised: half a monitor looks alive."""
    failures: list[Exception] = []
    targets = [Target(target) for target in config.notifications]

    def fail(error: Exception) -> None:
        failures.append(error)
        stop.set()

    with ExitStack() as stack:  # the parts stop in the reverse of this order
        agent_id = stack.enter_context(claim(config.data_dir))
        journal = stack.enter_context(closing(Journal(config.data_dir)))
        history = stack.enter_context(closing(History(config.data_dir)))
        if config.mqtt.url is None:
            stack.enter_context(embedded_broker(config.mqtt.embedded_port))
            log.info("no mqtt.url, so the embedded broker is running; on a site, use Mosquitto")

        intake = Intake(config.structures)
        subscriber = Subscriber(intake, journal)
        upkeep = Upkeep(config, journal, history, intake.gateway.now)
        link = Link(config.mqtt, config.mqtt.agent_id or agent_id, intake.topics, subscriber.deliver)
        publisher = Publisher(history.outbox, link.client, link.broker_forgot)
        worker = Worker()
        runners = runners_for(config, journal, history, worker)

        stack.enter_context(link)
        stack.enter_context(_thread(publisher.run, fail))
        for target in targets:
            stack.enter_context(_thread(Notifier(history.outbox, target).run, fail))
        stack.enter_context(_thread(partial(subscriber.run, link), fail))
        stack.enter_context(_thread(upkeep.run, fail))
        schedule = stack.enter_context(closing(Schedule(runners, stop, fail)))
        stack.callback(worker.shutdown, cancel_futures=True)
        stack.callback(stop.set)
        if any(structure.limits for structure in config.structures):
            worker.submit(warm_up)
        schedule.run()
    if failures:
        raise failures[0]
    log.info("stopped")


@contextmanager
def _thread(loop: Callable[[threading.Event], None], fail: Callable[[Exception], None]) -> Iterator[None]:
    done = threading.Event()

    def guarded() -> None:
        try:
            loop(done)
        except Exception as error:
            fail(error)

    thread = threading.Thread(target=guarded, name=getattr(loop, "func", loop).__qualname__)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
