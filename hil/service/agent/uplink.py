"""The agent's connection to the broker. It comes back by itself, and no run ever waits for it."""

import asyncio
import hashlib
import logging
import random
import socket
import ssl
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from hil.errors import InputError
from hil.service import protocol
from hil.service.agent.outbox import Message, Outbox
from hil.service.agent.view import View
from hil.service.broker import KEEPALIVE, TICK, end_tasks, is_bad_login, new_client
from hil.workflows.serve import Service, read_password, tls_context

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0  # seconds between attempts to connect
_GRACE = 2.0  # seconds that results wait after an outage, so that their readers are back too
_FAREWELL = 5.0  # seconds for the last results, once the loops are safe
_ANSWER_TO_FIVE = 2.0  # seconds; an older broker may meet MQTT 5 with silence
_BATCH, _BATCH_BYTES = 20, 256 * 1024


class Uplink:
    def __init__(self, service: Service, outbox: Outbox) -> None:
        """Raises InputError if the password or a certificate cannot be read."""
        self._service, self._outbox = service, outbox
        read_password(service.broker)
        # Whoever knows a client's id can knock it off the broker. It must also outlast a restart,
        # or the will of the old connection could come after the new one's "online".
        machine = f"{service.site} {uuid.getnode()} {socket.gethostname()}"
        self._identifier = f"hil-{hashlib.sha256(machine.encode()).hexdigest()[:19]}"
        self._context: ssl.SSLContext | None = tls_context(service.broker)
        self._status = protocol.topic(service.site, "status")
        self._views: Sequence[View] = ()
        self._readers: Mapping[str, Callable[[bytes], None]] = {}
        self._connections = 0
        self._has_spoken_five = self._is_online = self._is_closing = False

    async def run(self, views: Sequence[View], readers: Mapping[str, Callable[[bytes], None]]) -> None:
        """`readers` take commands, by topic. Raises InputError if the very first login is turned down."""
        self._views, self._readers = views, readers
        pause, told = _FIRST_PAUSE, ""
        while not self._is_closing:
            began = time.monotonic()
            try:
                await self._connect()
            except Exception as error:  # whatever it is, the loops go on and the link must come back
                if self._is_online:
                    told = ""
                if self._is_online and time.monotonic() - began > 1:
                    pause = _FIRST_PAUSE
                self._is_online = False
                if not self._connections:
                    self._require_trust(error)
                if told != (told := str(error)):
                    log.warning("No connection to %s: %s. Trying again.", self._service.broker.broker, told)
                await asyncio.sleep(pause * random.uniform(0.75, 1))
                pause = min(2 * pause, _LONGEST_PAUSE)

    async def close(self, running: asyncio.Task[None]) -> None:
        self._is_closing = True
        self._outbox.filled.set()
        if self._is_online:
            await asyncio.wait([running], timeout=_FAREWELL)
        await end_tasks(running)

    def _require_trust(self, error: Exception) -> None:
        url = self._service.broker.broker
        if is_bad_login(error):
            raise InputError(f"{url} refused the login ({error}); check the user name and password") from None
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise InputError(f"the certificate of {url} is not trusted ({error}); check ca_file") from None

    async def _connect(self) -> None:
        """Only MQTT 5 shows that a command was published as retained while the agent was listening."""
        try:
            await self._session(five=True)
        except aiomqtt.MqttError as error:
            was_reached = isinstance(error, aiomqtt.MqttCodeError) or "Operation timed out" in str(error)
            if self._has_spoken_five or not was_reached or is_bad_login(error):
                raise
            await self._session(five=False)

    async def _session(self, *, five: bool) -> None:
        service = self._service
        will = aiomqtt.Will(self._status, protocol.OFFLINE, qos=1, retain=True)
        client = new_client(service.broker, self._identifier, will, context=self._context, five=five)
        client.pending_calls_threshold = 10_000  # whole batches are in flight by design
        usual_timeout = client.timeout
        if five and not self._has_spoken_five:
            client.timeout = _ANSWER_TO_FIVE
        async with client:
            client.timeout = usual_timeout
            self._has_spoken_five |= five
            tasks = asyncio.create_task(self._listen(client)), asyncio.create_task(self._speak(client, five))
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                await end_tasks(*tasks)
                with suppress(aiomqtt.MqttError):  # a clean disconnection does not fire the will
                    await client.publish(self._status, protocol.OFFLINE, qos=1, retain=True, timeout=1)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            reader = self._readers.get(message.topic.value)
            if message.retain:
                log.debug("Ignored a retained command on %s.", message.topic)
            elif reader and message.payload:  # an empty one only clears what was retained
                reader(message.payload)

    async def _speak(self, client: aiomqtt.Client, five: bool) -> None:
        outbox, service = self._outbox, self._service
        options: Any = SubscribeOptions(qos=1, retainAsPublished=True) if five else 1
        await client.subscribe([(topic, options) for topic in self._readers])
        for view in self._views:
            view.start_again()
        await self._send(client, [*self._news(), Message(self._status, protocol.ONLINE, retain=True)])
        results_from = time.monotonic() + _GRACE * bool(self._connections)
        self._connections, self._is_online = self._connections + 1, True
        version = "5" if five else "3.1.1"
        log.info("Site %s is online at %s, by MQTT %s.", service.site, service.broker.broker, version)
        while True:
            outbox.filled.clear()
            is_last = self._is_closing and outbox.is_empty
            messages = self._news() + outbox.take_replies(_BATCH, _BATCH_BYTES)
            results = list(islice(outbox.results, _BATCH)) if time.monotonic() >= results_from else []
            results = [each for each in results if not outbox.has_reply_on(each.topic)]  # `accepted` first
            await self._send(client, messages + results)
            for result in results:
                outbox.results.remove(result)
                if result.on_delivery:
                    await result.on_delivery()
            if is_last:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK):
                    await outbox.filled.wait()

    def _news(self) -> list[Message]:
        return [message for view in self._views for message in view.news()]

    async def _send(self, client: aiomqtt.Client, messages: list[Message]) -> None:
        """In order, but without waiting for each in turn, which would be slow over a long way."""
        patience = 4 * KEEPALIVE  # a part of a run takes long on a thin line; the keepalive finds a dead one
        sent = [client.publish(x.topic, x.payload, x.qos, x.retain, timeout=patience) for x in messages]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
