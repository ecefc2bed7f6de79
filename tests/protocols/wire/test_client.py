"""The senders against a scripted ROUTER socket."""

import asyncio
import threading
from contextlib import contextmanager

import msgpack
import pytest
import zmq

from relnav.models.errors import RelnavError
from relnav.protocols.wire import envelope
from relnav.protocols.wire.client import AsyncFeeder, Feeder, Refusal
from relnav.protocols.wire.limits import WireError
from support.messages import SECOND, observation


def acknowledge(request):
    return {"ok": True, "accepted": len(request["messages"]), "duplicates": 0, "refused": []}


@contextmanager
def scripted_daemon(*script):
    """Each step answers one request; None is no answer."""
    requests = []
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.rcvtimeo = 20_000
        port = socket.bind_to_random_port("tcp://127.0.0.1")

        def serve():
            for step in script:
                *route, frame = socket.recv_multipart()
                requests.append(msgpack.unpackb(frame))
                if step:
                    socket.send_multipart([*route, envelope.pack(step(requests[-1]))])

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}", requests
        finally:
            thread.join()


def send_blocking(endpoint, messages, **options):
    with Feeder(endpoint, **options) as feeder:
        return feeder.send(messages)


def send_from_asyncio(endpoint, messages, **options):
    async def run():
        async with AsyncFeeder(endpoint, **options) as feeder:
            return await feeder.send(messages)

    return asyncio.run(run())


both = pytest.mark.parametrize("send", [send_blocking, send_from_asyncio])


@both
def test_a_request_is_repeated_until_it_is_acknowledged(send):
    script = (None, lambda _: {"ok": False, "reason": "storage", "error": "full"}, acknowledge)
    with scripted_daemon(*script) as (endpoint, requests):
        assert send(endpoint, [observation()], resend_after_s=1.0).accepted == 1
    assert requests == [requests[0]] * 3


@both
def test_a_long_list_is_split_in_order_and_refusals_keep_their_index(send):
    def refuse_one(request):
        refused = [{"index": 3, "reason": "invalid", "error": "no"}]
        return {"ok": False, "accepted": len(request["messages"]) - 1, "duplicates": 0, "refused": refused}

    with scripted_daemon(acknowledge, refuse_one) as (endpoint, requests):
        receipt = send(endpoint, (observation(time_ns=count * SECOND) for count in range(1200)), resend_after_s=20)
    assert [message["time_ns"] // SECOND for request in requests for message in request["messages"]] == [*range(1200)]
    assert (receipt.accepted, receipt.refused) == (1199, (Refusal(1003, "invalid", "no"),))


@both
def test_a_lasting_refusal_is_not_repeated(send):
    with scripted_daemon(lambda _: {"ok": False, "reason": "version", "error": "old"}) as (endpoint, _):  # noqa: SIM117
        with pytest.raises(WireError, match="refused: old"):
            send(endpoint, [observation()], resend_after_s=20)


@both
def test_a_sender_can_give_up(send):
    with scripted_daemon() as (endpoint, _), pytest.raises(RelnavError, match="no acknowledgement from"):
        send(endpoint, [observation()], resend_after_s=0.05, give_up_s=0.1)


def test_a_misspelt_endpoint_is_explained():
    with pytest.raises(RelnavError, match="write it as tcp://HOST:PORT"):
        Feeder("5570")
