import gzip
import shutil
import socket
import ssl
import subprocess
import threading
import time
import traceback
import zlib
from email.message import Message

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.service.http_client import HttpReply, RequestError, read_token, request
from tests.support.waiting import until
from tests.support.web_server import WebServer

OK = b"HTTP/1.1 200 OK\r\n"
NOON = 1_767_614_400  # Mon, 05 Jan 2026 12:00:00 GMT


@pytest.fixture
def site(serve):
    return serve(WebServer)


def sends(data):
    return lambda connection: connection.sendall(data)


def drips(opening, piece, pause_s):
    def answer(connection):
        connection.sendall(opening)
        while True:
            connection.sendall(piece)
            time.sleep(pause_s)

    return answer


def failure(url, **options):
    with pytest.raises(RequestError) as caught:
        request(url, **options)
    return caught.value


@pytest.mark.parametrize(
    "opening", [OK + b"X-Slow: ", OK + b"\r\n", OK + b"Transfer-Encoding: chunked\r\n\r\n"]
)
def test_a_slow_drip_is_cut_off_and_leaves_no_thread(site, opening):
    site.instead = drips(opening, b"0", 0.02)
    assert "no full reply" in str(failure(site.url, total_s=0.3))
    until(lambda: all(thread.name != "http" for thread in threading.enumerate()))


def test_nothing_is_sent_once_a_slow_name_lookup_has_been_given_up(site, monkeypatch):
    given_up, look_up = threading.Event(), socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a: given_up.wait(20) and look_up(*a))
    assert not failure(site.url, body=b"late", total_s=0.1).connected
    given_up.set()
    until(lambda: all(thread.name != "http" for thread in threading.enumerate()))
    assert site.received == []


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((200, {"Content-Length": 10**12}, b""), "larger than"),
        (drips(OK + b"\r\n", b"x" * 65536, 0), "larger than"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(bytes(20_000_000))), "larger than"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(b"prices" * 99)[:-9]), "cut short"),
        ((200, {"Content-Encoding": "br"}, b"prices"), "compression"),
        ((200, {"Content-Length": 100}, b"half"), "cut short"),
        (sends(OK + b"Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"), "cut short"),
        (sends(b""), "cut short"),
        (sends(b"GET /s3cret is unknown\r\n\r\n"), "not HTTP"),
        ((302, {"Location": "/s3cret"}, b""), "too often"),
        ((302, {"Location": "file:///s3cret"}, b""), "less secure"),
        ((302, {"Location": "http://[s3cret"}, b""), "not valid"),
    ],
    ids=range(12),
)
def test_a_bad_reply_is_named_and_the_url_is_not(site, answer, cause):
    site.instead = answer
    error = failure(f"{site.url}/s3cret")
    assert cause in str(error)
    assert "s3cret" not in "".join(traceback.format_exception(error))


@pytest.mark.parametrize(("name", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_a_compressed_reply_is_unpacked(site, name, pack):
    site.instead = 200, {"Content-Encoding": name}, pack(b"prices")
    assert request(site.url).body == b"prices"


def test_a_secret_follows_a_redirect_only_within_its_origin(site, serve):
    other = serve(WebServer)
    moves = {"/near": "/here", "/far": f"{other.url}/there"}
    site.answer = lambda r: (
        (307, {"Location": moves[r.path]}, b"") if r.path in moves else (200, {}, b"")
    )
    login = {"Authorization": "Bearer t"}
    assert request(f"{site.url}/near", b"text", login).ok
    assert (site.received[1].headers["Authorization"], site.received[1].body) == (
        "Bearer t",
        b"text",
    )
    assert "another server" in str(failure(f"{site.url}/far", headers=login))
    assert "another server" in str(failure(f"{site.url}/far?token=t", secret=True))
    assert "another server" in str(failure(f"http://me:pw@127.0.0.1:{site.port}/far"))
    assert other.received == []
    assert request(f"{site.url}/far").body == b"OK"


def test_a_login_and_other_letters_in_the_url_are_sent(site):
    request(f"http://me:p%40ss@127.0.0.1:{site.port}/blå?a=%20#part")
    (received,) = site.received
    assert (received.target, received.headers["Authorization"]) == (
        "/bl%C3%A5?a=%20",
        "Basic bWU6cEBzcw==",
    )


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_tls_is_verified_and_bounded(serve, tmp_path, monkeypatch):
    command = (
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -keyout key -out cert "
        "-addext subjectAltName=IP:127.0.0.1 -addext keyUsage=digitalSignature,keyCertSign"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    site, plain = serve(WebServer, tls=context), serve(WebServer)
    error = failure(site.url)
    assert ("not trusted" in str(error), error.connected) == (True, False)

    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    assert "mismatch" in str(failure(f"https://localhost:{site.port}"))
    assert site.received == []
    assert request(site.url).body == b"OK"
    site.instead = 302, {"Location": plain.url}, b""
    assert "less secure" in str(failure(site.url))
    site.instead = drips(OK + b"\r\n", b"0", 0.02)
    assert "no full reply" in str(failure(site.url, total_s=0.5))
    until(lambda: all(thread.name != "http" for thread in threading.enumerate()))


def wait_s(retry_after, date=None):
    headers = Message()
    headers["Retry-After"], headers["Date"] = retry_after, date or ""
    return HttpReply(429, headers, b"").retry_after_s(NOON)


@pytest.mark.parametrize(
    ("retry_after", "date", "seconds"),
    [
        ("120", None, 120),
        ("9" * 5000, None, 86400),
        ("Mon, 05 Jan 2026 12:30:00 GMT", None, 1800),
        ("Mon Jan  5 12:30:00 2026", None, 1800),
        ("Fri, 09 Jan 2026 08:10:00 GMT", "Fri, 09 Jan 2026 08:00:00 GMT", 600),
        ("Mon, 05 Jan 2026 11:00:00 GMT", None, 0),
        ("soon", None, 0),
    ],
    ids=range(7),
)
def test_retry_after_in_seconds_and_as_a_date(retry_after, date, seconds):
    assert wait_s(retry_after, date) == seconds


DATES = st.builds("Mon, {} Jan {} {}:{}:00 {:+}".format, *[st.integers()] * 5)


@given(DATES | st.binary().map(lambda data: data.decode("latin-1")), DATES)
def test_any_retry_after_is_between_nothing_and_a_day(retry_after, date):
    assert 0 <= wait_s(retry_after, date) <= 86400


def test_a_token_is_read_as_people_save_it(tmp_path, monkeypatch):
    file = tmp_path / "prices_token"
    for text in ("abc", "\ufeff abc \r\n\r\n", '"abc"\n', "Bearer abc"):
        file.write_text(text)
        assert read_token(file, "none") == "abc"
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert (read_token(None, "prices_token"), read_token(None, "none")) == ("abc", None)
    for text in ("", "abc\nX-Other: 1", "æbc"):
        file.write_text(text)
        with pytest.raises(InputError, match="the token alone"):
            read_token(file, "none")
