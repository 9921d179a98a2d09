import contextlib
import io

from hypothesis import given
from hypothesis import strategies as st

from hw.links.mqtt import MAX_PACKET_BYTES, MAX_PAYLOAD_BYTES, MqttLink
from hw.links.mqtt_packets import PING_RESPONSE, PacketLimiter
from hw.sim.broker import EmbeddedBroker
from tests.support.waiting import until

LIMIT = 200
PIECES = st.lists(st.integers(0, 300), max_size=50)


def packet(body):
    size = len(body)
    return bytes([0x30, size] if size < 128 else [0x30, size % 128 + 128, size // 128]) + body


def filtered(stream, pieces):
    """The stream arrives in pieces of these sizes. At a 0, nothing has arrived yet."""
    source, sizes = io.BytesIO(stream), iter(pieces)

    def receive(most):
        if not (size := next(sizes, most)):
            raise BlockingIOError
        return source.read(min(size, most))

    limiter = PacketLimiter(receive, LIMIT)
    while True:
        with contextlib.suppress(BlockingIOError):
            if not (data := limiter.read(1000)):
                return
            yield data


@given(st.lists(st.integers(0, 600) | st.sampled_from([127, 128, LIMIT, LIMIT + 1])), PIECES)
def test_only_the_end_of_a_long_packet_is_dropped(sizes, pieces):
    bodies = [bytes((number + i) % 100 for i in range(size)) for number, size in enumerate(sizes)]
    passed = filtered(b"".join(map(packet, bodies)), pieces)
    expected = b"".join(packet(body[:LIMIT]) for body in bodies)
    assert b"".join(data for data in passed if data != PING_RESPONSE) == expected


@given(st.binary(max_size=500) | st.just(b"\x30\xff\xff\xff\xff\xff"), PIECES)
def test_any_bytes_pass_or_end_the_connection(stream, pieces):
    with contextlib.suppress(ConnectionError):
        assert all(len(data) <= LIMIT for data in filtered(stream, pieces))


def test_a_message_at_the_limit_is_whole_and_a_longer_one_stays_too_long():
    heard = []
    with EmbeddedBroker() as broker:
        link = MqttLink(broker.settings, ["#"], lambda message: heard.append(len(message.payload)))
        with contextlib.closing(link):
            link.start()
            until(lambda: link.connected)
            for topic, size in (("a", MAX_PAYLOAD_BYTES), ("b" * 0xFFFF, 2 * MAX_PACKET_BYTES)):
                link.publish(topic, bytes(size), qos=1)
            until(lambda: len(heard) == 2)
    assert sorted(heard) == [MAX_PAYLOAD_BYTES, MAX_PAYLOAD_BYTES + 1]
