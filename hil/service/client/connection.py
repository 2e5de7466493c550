"""A client's connection to the broker. Once made, it comes back by itself, with its subscriptions."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiomqtt

from hil.errors import HilError, InputError, UnreachableError
from hil.service.broker import TICK, end_tasks, is_bad_login, new_client
from hil.service.protocol import Topic, parse_topic
from hil.workflows.serve import BrokerSettings

_RETRY_PAUSE = 0.5  # seconds
_INBOX_SIZE = 1000

logging.getLogger("mqtt").addHandler(logging.NullHandler())  # aiomqtt's; its faults are told in our words


def _failure(settings: BrokerSettings, error: aiomqtt.MqttError) -> HilError:
    place = f"the broker at {settings.broker}"
    if is_bad_login(error):
        who = f"the user {settings.username}" if settings.username else "a client with no user name"
        return InputError(f"{place} does not admit {who}: check the user name and the password")
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return UnreachableError(
            f"the certificate of {place} is not trusted: check its host name and --ca-file ({error})"
        )
    hint = "whether it needs a client certificate" if settings.address.tls else "whether it needs mqtts://"
    return UnreachableError(f"cannot connect to {place}: {error}; check that it runs, and {hint}")


class Connection:
    def __init__(self, settings: BrokerSettings, topics: list[str], timeout: float) -> None:
        self.count = 0  # of the connections made so far
        self._settings, self._topics, self._timeout = settings, topics, timeout
        self._client: aiomqtt.Client | None = None
        self._inbox: asyncio.Queue[tuple[Topic, bytes]] = asyncio.Queue(_INBOX_SIZE)

    @property
    def is_up(self) -> bool:
        return self._client is not None

    async def receive(self) -> tuple[Topic, bytes] | None:
        """None after a tick with no message."""
        with suppress(TimeoutError):
            async with asyncio.timeout(TICK):
                return await self._inbox.get()
        return None

    async def send(self, topic: str, payload: str) -> None:
        """Only an answer shows that it arrived: a broker may acknowledge what its ACL drops."""
        if self._client is not None:
            with suppress(aiomqtt.MqttError):
                await self._client.publish(topic, payload, qos=1, timeout=min(self._timeout, 2.0))

    async def keep_up(self) -> None:
        """Until it is cancelled. Only a failure of the first attempt is an error."""
        while True:
            try:
                await self._listen()
            except aiomqtt.MqttError as error:
                if not self.count:
                    raise _failure(self._settings, error) from None
            await asyncio.sleep(_RETRY_PAUSE)

    async def _listen(self) -> None:
        identifier = f"hil-{secrets.token_hex(8)}"
        async with new_client(self._settings, identifier, timeout=self._timeout) as client:
            await client.subscribe([(topic, 1) for topic in self._topics])
            self._client, self.count = client, self.count + 1
            try:
                async for message in client.messages:
                    # amqtt also sends retained messages that only others asked for.
                    is_wanted = any(message.topic.matches(topic) for topic in self._topics)
                    if is_wanted and (topic := parse_topic(message.topic.value)):
                        await self._inbox.put((topic, message.payload))
            finally:
                self._client = None


@asynccontextmanager
async def connected(settings: BrokerSettings, topics: list[str], timeout: float) -> AsyncIterator[Connection]:
    connection = Connection(settings, topics, timeout)
    keeper = asyncio.create_task(connection.keep_up())
    try:
        while not connection.count:
            await asyncio.wait([keeper], timeout=0.01)
            if keeper.done():
                keeper.result()
        yield connection
    finally:
        await end_tasks(keeper)
