"""What each service receives. Every request goes to a loopback server, whatever host it names."""

import email
import email.policy
import json
import logging
import re
import socket
from urllib.parse import urlsplit

import pytest
import requests
from aiosmtpd.controller import Controller

from riskometer.alerts import delivery
from riskometer.alerts.message import compose
from tests.daily.test_alerts import crashing
from tests.feed_server import FeedServer

SERVICES = {
    "slack": "https://hooks.slack.com/services/T1/B1/SECRET",
    "teams": "https://prod-1.westus.logic.azure.com/workflows/a/triggers/manual/paths/invoke?sig=SECRET",
    "discord": "https://discord.com/api/webhooks/1/SECRET",
    "chat": "https://chat.googleapis.com/v1/spaces/A/messages?key=SECRET&token=SECRET",
    "ntfy": "https://ntfy.sh/SECRET",
}
LINK = "https://risk.example.com/our_desk/"
NAME = "S&P <!channel> @everyone <at>all</at> [a](b) *é*"
FALL = crashing(1)[-220:]


@pytest.fixture(autouse=True)
def server(monkeypatch):
    def send(adapter, request, real=requests.adapters.HTTPAdapter.send, **options):
        url = urlsplit(request.url)
        request.url = f"{server.url}/{url.hostname}{url.path}?{url.query}"
        return real(adapter, request, **options | {"proxies": {}})

    def resolve(host, *rest, real=socket.getaddrinfo, **options):
        assert host == "127.0.0.1"
        return real(host, *rest, **options)

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)
    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr(socket, "getfqdn", lambda *_: "localhost")
    with FeedServer() as server:
        yield server


@pytest.fixture
def mailbox():
    class Mailbox(list):
        reply = "250 OK"

        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return self.reply

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    box = Mailbox()
    box.url = f"mailto://127.0.0.1:{port}?from=risk@example.com&to=SECRET@example.com"
    controller = Controller(box, "127.0.0.1", port)
    controller.start()
    yield box
    controller.stop()


def address(desk, name, url=None, **keys):
    desk.top = desk.top or f'[alerts]\nsite_url = "{LINK}"\n'
    keys = {"name": name, **({"url": url} if url else {}), **keys}
    desk.top += "[[alerts.to]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def received(server, name):
    return [json.loads(request.body) for request in server.asked(urlsplit(SERVICES[name]).hostname)]


def by_topic(server):
    return {post["topic"]: post["message"] for post in received(server, "ntfy")}


def test_each_service_gets_one_digest_in_its_own_format(desk, server, mailbox):
    for name, url in {**SERVICES, "mail": mailbox.url}.items():
        address(desk, name, url)
    desk.add("gone").add("a", FALL, name=NAME).book(a=1e6, limit=100)
    for _ in range(2):
        desk.run()
    (slack,), (teams,), (discord,), (chat,), (ntfy,) = (received(server, name) for name in SERVICES)
    (mail,), (card,) = mailbox, teams["attachments"]
    assert (teams["type"], card["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert card["content"]["type"] == "AdaptiveCard"
    assert list(chat) == ["text"]
    assert mail.get_content_type() == "text/plain"
    assert mail["subject"] == ntfy["title"] == "Riskometer: 1 limit breach, 2 VaR violations, 1 failure"
    plain = [ntfy["message"], mail.get_content()]
    marked_up = [card["content"]["body"][-1]["text"], discord["content"], chat["text"]]
    for text in (*plain, *marked_up, slack["attachments"][0]["text"]):
        assert re.findall("over its limit|exceeded|failed", text) == [
            "over its limit",
            *["exceeded"] * 2,
            "failed",
        ]
        assert text.strip().endswith(LINK)
    assert all(NAME in text for text in plain)
    assert "S&amp;P &lt;!channel&gt;" in slack["attachments"][0]["text"]
    assert not slack["mrkdwn"]
    for text in marked_up:
        assert "S&P" in text
        assert not re.search(r"[<@\\]|\]\(|\*é", text)


def test_a_flood_still_fits_one_message(desk, server):
    address(desk, "discord", SERVICES["discord"])
    for number in range(30):
        desk.add(f"gone{number}")
    desk.add("a", FALL).run()
    (post,) = received(server, "discord")
    lines = post["content"].splitlines()
    assert 1500 < len(post["content"]) <= 2000
    assert "exceeded" in lines[1]
    assert lines[-3:] == [f"- And {31 - len(lines[1:-3])} more.", "", LINK]


def test_the_worst_come_first_and_one_long_line_is_cut():
    alerts = [
        {"event": "stale", "text": "5"},
        {"event": "traffic-light", "text": "4", "light": "green"},
        {"event": "traffic-light", "text": "3", "light": "red"},
        {"event": "violation", "text": "2", "loss": 9e6, "var": 8e6},
        {"event": "violation", "text": "1", "loss": 6.0, "var": 2.0},
        {"event": "limit", "text": "desk", "var": 3.0, "limit": 1.0},
        {"event": "limit", "text": "law", "var": 1.1, "limit": 1.0, "rule": "ucits-absolute"},
        {"event": "run-failed", "text": "é" * 500},
    ]
    message = compose("Risk", alerts, LINK)
    assert message.lines[1:] == ["law", "desk", *"12345"]
    assert message.body(160).endswith(f"é...\n- And 7 more.\n\n{LINK}")
    assert len(message.body(160).encode()) <= 160


def test_each_address_chooses_its_events_and_books(desk, server):
    address(desk, "limits", "https://ntfy.sh/limits", events=["limit"])
    address(desk, "book", "https://ntfy.sh/book", books=["book"])
    address(desk, "a", "https://ntfy.sh/a", instruments=["a"], events=["violation", "failed"])
    address(desk, "operator", "https://ntfy.sh/operator", events=["run-failed"])
    desk.add("gone").add("a", FALL).book(a=1e6, limit=100).run()
    assert {topic: re.findall(r"^- (\w+: \w+)", text, re.M) for topic, text in by_topic(server).items()} == {
        "limits": ["book: the"],
        "book": ["book: the", "book: lost"],
        "a": ["a: lost"],
    }
    server.requests.clear()
    desk.top = f'site = "a.csv"\n{desk.top}'
    assert desk.cli("run").status == 2
    assert set(by_topic(server)) == {"book", "operator"}


def test_an_address_that_is_down_holds_up_no_other_and_none_is_ever_shown(desk, server, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setenv("DESK", SERVICES["ntfy"])
    address(desk, "desk", url_env="DESK")
    address(desk, "discord", SERVICES["discord"])
    server.fail("ntfy", 400, times=1)
    desk.add("a", FALL)
    outcomes = [desk.cli("run"), desk.cli("status")]
    assert "1 undelivered alert for 'desk'" in outcomes[1].err
    assert "HTTP 400" in outcomes[1].err
    assert desk.sql("SELECT sent_by FROM alerts") == [(None,)]
    outcomes += [desk.cli("run"), desk.cli("status")]
    assert [outcome.status for outcome in outcomes] == [0, 1, 0, 0]
    assert desk.sql("SELECT sent_by FROM alerts") == [(2,)]
    assert len(received(server, "discord")) == 1
    assert ["Delayed, from" in post["message"] for post in received(server, "ntfy")] == [False, True]
    written = [desk.database.read_bytes(), *desk.pages().values(), (caplog.text + str(outcomes)).encode()]
    assert not any(b"SECRET" in content for content in written)


def test_a_test_alert_says_which_addresses_took_it(desk, server, mailbox):
    assert desk.add("a").cli("test-alert").status == 2
    desk.top = '[alerts]\nwebhook = "https://example.com/SECRET"\n'
    address(desk, "mail", mailbox.url)
    address(desk, "slack", SERVICES["slack"])
    address(desk, "unset", url_env="NO_SUCH_VARIABLE")
    server.fail("slack", 404)
    outcome = desk.cli("test-alert")
    assert outcome.status == 1
    assert outcome.out.splitlines()[:3] == [
        "webhook: delivered",
        "mail: delivered",
        "slack: not delivered: HTTP 404",
    ]
    assert "NO_SUCH_VARIABLE is not set" in outcome.out
    assert json.loads(server.posts[0])["event"] == "test"
    assert desk.cli("test-alert", "--to", "mail") == (0, "mail: delivered\n", "")
    assert ["This is a test" in mail.get_content() for mail in mailbox] == [True, True]
    assert desk.cli("test-alert", "--to", "male").status == 2
    assert not desk.database.exists()


def test_a_discord_thread_is_kept(desk, server):
    address(desk, "discord", f"{SERVICES['discord']}?thread_id=42")
    assert desk.add("a").cli("test-alert").status == 0
    assert ["42" in str(request.query["thread_id"]) for request in server.asked("discord")] == [True]


@pytest.mark.parametrize(
    ("change", "reply", "cause", "tries"),
    [
        (("", ""), "554 no SECRET", "refused the message, SMTP 554", 1),
        (("", ""), "451 later", "refused the message, SMTP 451", 3),
        (("mailto://", "mailto://me:SECRET@"), "", "does not offer the encryption or the login", 0),
        (("?", "?mode=ssl&"), "", "no encrypted connection", 0),
    ],
)
def test_a_mail_server_that_refuses_is_quoted_by_its_cause(
    desk, mailbox, monkeypatch, change, reply, cause, tries
):
    monkeypatch.setattr(delivery, "RETRY_SECONDS", (0, 0))
    mailbox.reply = reply
    address(desk, "mail", mailbox.url.replace(*change, 1))
    outcome = desk.add("a").cli("test-alert")
    assert cause in outcome.out
    assert "SECRET" not in str(outcome)
    assert len(mailbox) == tries


def test_without_the_address_of_the_site_a_message_names_no_path_of_the_server(desk, server):
    desk.top = "[alerts]\n"
    address(desk, "ntfy", SERVICES["ntfy"])
    desk.add("a", FALL).run()
    (post,) = received(server, "ntfy")
    assert "exceeded" in post["message"]
    assert desk.folder.name not in post["message"]
