"""What the agent's connection to the broker and a client's have in common."""

import asyncio
import socket
import ssl
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from hil.workflows.serve import BrokerSettings, read_password, tls_context

KEEPALIVE = 15  # seconds; a frozen broker is noticed after twice this
MAX_PACKET_BYTES = 16 * 2**20
TICK = 0.1  # seconds between looks at deadlines, signals and news
_BAD_LOGIN = (4, 5, 134, 135)  # codes for a bad password and for no authorisation, in MQTT 3.1.1 and in 5


def is_bad_login(error: Exception) -> bool:
    code = getattr(error, "rc", None)
    is_refusal = isinstance(error, aiomqtt.exceptions.MqttConnectError)
    return is_refusal and getattr(code, "value", code) in _BAD_LOGIN


async def end_tasks(*tasks: asyncio.Task[Any]) -> None:
    """Python 3.11 can lose a cancel that arrives with a reply, so it is repeated."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=TICK)
    await asyncio.gather(*tasks, return_exceptions=True)


def new_client(
    settings: BrokerSettings,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    *,
    timeout: float = 10.0,
    max_queued: int = 10_000,
    context: ssl.SSLContext | None = None,
    five: bool = False,
) -> aiomqtt.Client:
    """Use each for one connection: a reused client sends old messages again. Raises InputError.

    `context` is one from `tls_context`, for callers whose event loop cannot wait while certificates load.
    `five` asks for MQTT 5, under which the broker also holds back messages beyond MAX_PACKET_BYTES.
    """
    address, limit = settings.address, Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    limit.MaximumPacketSize = MAX_PACKET_BYTES
    return aiomqtt.Client(
        address.host,
        address.port,
        username=settings.username,
        password=read_password(settings),
        identifier=identifier,
        will=will,
        protocol=aiomqtt.ProtocolVersion.V5 if five else aiomqtt.ProtocolVersion.V311,
        clean_session=None if five else True,
        properties=limit if five else None,
        timeout=timeout,
        keepalive=KEEPALIVE,
        tls_context=context or tls_context(settings),
        max_queued_incoming_messages=max_queued,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
