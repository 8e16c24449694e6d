"""What a destination is told as the board changes, in which words, and how often."""

import json
import re
import socket
from contextlib import ExitStack
from datetime import UTC

import pytest
import requests
from harness import edge, vertex
from receivers import MailServer

from starclean.daemon.alarms.board import Board, Survey
from starclean.daemon.alarms.decisions import Decision
from starclean.daemon.alarms.topology import Topology
from starclean.daemon.config import read_config
from starclean.daemon.notifications.ledger import Entry, Ledger
from starclean.daemon.notifications.ledger_file import LedgerFile
from starclean.daemon.notifications.messages import Messages
from starclean.daemon.notifications.pace import Pace
from starclean.daemon.notifications.settings import Notify
from starclean.daemon.notifications.wording import message_of
from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.storage.archive.episodes import Position
from starclean.storage.errors import InputError
from starclean.storage.messages.updates import convert

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise imports it


class Plant:
    """Twenty sensors behind each of three gateways, and one destination."""

    def __init__(self, folder):
        [self._rule] = parse_rules("rule hot match (s) then s.t < 50")
        self._engine, self._open, self.seq, self.decisions = Engine([self._rule]), {}, 0, []
        self.ledger, self._file = Ledger(Position("", 0)), LedgerFile(folder / "ledger")
        self._engine.load([convert([edge(f"s{n}", "via", f"g{n // 20}") for n in range(60)])])
        self.set(range(60), 20)

    def set(self, sensors, value):
        self._engine.load([convert([vertex(f"s{n}", t=value) for n in sensors])])
        for event in self._engine.evaluate():
            self.seq = event["seq"]
            if not self._open.pop(event["subject"], None):
                self._open[event["subject"]] = event
        rules, events = {"hot": self._rule}, [*self._open.values()]
        survey = Survey.of(self._engine, rules, {"hot": [*self._open]}, [])
        position, topology = Position("", self.seq), Topology(survey.edges)
        board = Board(position, events, rules, self.decisions, survey, topology)
        self.ledger.update(board, [], lambda *_: True)
        self._file.write(self.ledger)
        self.ledger = self._file.read()
        return self

    def told(self):
        news = self.ledger.news
        lines = message_of(news, 3000, UTC).body.splitlines() if news else []
        self.ledger.mark_told()
        self.set([], 0)
        return [line.split(" (")[0].split(". ")[0].split(", such")[0] for line in lines]


@pytest.fixture
def plant(tmp_path):
    return Plant(tmp_path)


def test_a_cause_is_told_once_as_it_grows_and_as_it_dissolves(plant):
    assert plant.set([0], 99).told() == ["warning: s0 breaks hot: t is 99"]
    assert plant.set(range(12), 99).told() == ["warning: g0: 12 of 20 devices behind it break hot"]
    assert plant.set(range(20), 99).told() == plant.set(range(9), 20).told() == []
    assert plant.set(range(18), 20).told() == [
        "closed: g0: 18 of 20 devices behind it no longer break hot; still open: s18, s19"
    ]
    assert plant.set([18], 20).told() == []
    assert plant.set(range(15), 99).told() == ["warning: g0: 16 of 20 devices behind it break hot"]
    assert plant.set(range(20), 20).told() == [
        "closed: g0: 20 devices behind it no longer break hot"
    ]
    assert not plant.ledger.entries


def test_a_cause_that_comes_and_goes_during_an_outage_is_one_line(plant):
    plant.set(range(20), 99).set(range(15), 20).set(range(20), 20)
    assert plant.told() == ["closed: g0: 20 devices behind it broke, and no longer break, hot"]


def test_a_muted_gateway_recovers_in_silence_and_what_is_left_is_told_after_the_mute(plant):
    plant.decisions = [Decision("mute", "ann", 0, vertex="g0")]
    assert plant.set(range(20), 99).told() == plant.set(range(19), 20).told() == []
    plant.decisions = []
    assert plant.set([], 0).told() == ["warning: s19 breaks hot: t is 99"]


def test_of_what_is_acknowledged_only_the_end_of_what_was_told_is_told(plant):
    assert len(plant.set([0], 99).told()) == 1
    plant.set([30], 99)
    plant.decisions = [Decision("ack", "ann", 0, rule="hot", seq=plant.seq)]
    assert plant.set([], 0).told() == []
    assert plant.set([0, 30], 20).told() == ["closed: s0 no longer breaks hot"]


def test_an_hour_of_flapping_is_a_few_messages_and_holds_up_no_other(plant):
    pace, sent = Pace(60), []
    for now_s in range(0, 3600, 20):
        news = plant.set([0], 20 if now_s % 40 else 99).set([30] * (now_s == 600), 99).ledger.news
        if pace.allows(news, now_s):
            pace.note_sent(news, now_s)
            sent.append((now_s, message_of(news, 3000, UTC).body))
            plant.told()
    assert [now_s for now_s, _ in sent] == [0, 20, 40, 600, 1500, 2400, 3300]
    assert "s30 breaks" in sent[3][1] and "closed 14 times meanwhile" in sent[3][1]


def test_warnings_that_have_used_up_their_allowance_hold_up_nothing_critical():
    pace, sent = Pace(60), []
    for now_s in range(130):
        severity = "critical" if now_s == 30 else "warning"
        if pace.allows(news := [Entry("r", f"s{now_s}", severity=severity)], now_s):
            pace.note_sent(news, now_s)
            sent.append(now_s)
    assert sent == [0, 1, 2, 3, 4, 30, 60, 120]


@pytest.mark.parametrize("room", [120, 600, 3000])
def test_what_has_no_room_is_counted(room):
    news = [
        Entry(f"r{n % 50}", f"s{n}", reason="x" * 300, members={f"s{n}": 1}) for n in range(5000)
    ]
    message = message_of(news, room, UTC)
    *lines, rest = message.body.splitlines()
    assert len(message.body) <= room and message.title == "starclean: 5,000 violations open"
    assert rest == f"and more: {5000 - 100 * len(lines):,} violations open"


HOSTILE = "<!channel> <at>al</at> <b>@everyone</b> [here](http://x.test) *a* :smile: \\n\r\nBcc: x"


def sent_to(url):
    ledger = Ledger(Position("", 0), [Entry("r", HOSTILE, reason=HOSTILE, members={HOSTILE: 1})])
    Messages(Notify(), url, UTC).deliver(ledger, 0)


@pytest.mark.parametrize(
    ("url", "asterisks"),
    [
        ("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", "*a*"),  # "mrkdwn" is off
        (f"discord://{'1' * 24}/{'t' * 64}", r"\\*a\\*"),
        (f"discord://{'1' * 24}/{'t' * 64}?format=markdown&emojis=yes", r"\\*a\\*"),
        ("mmost://chat.invalid/3ccdd113474722377935511fc85d3dd4", r"\\*a\\*"),
        ("workflows://teams.invalid:443/flow/signature", r"\\*a\\*"),
        ("tgram://123456789:abcdefg_hijklmnop/100", "*a*"),  # in HTML
        ("tgram://123456789:abcdefg_hijklmnop/100?format=markdown", r"\\*a\\*"),
        ("ntfy://push.invalid/topic?mode=private&format=markdown", r"\\*a\\*"),
    ],
)
def test_users_text_stays_text_in_a_chat(monkeypatch, url, asterisks):
    """These services have no server that could run here, so the request is taken as it leaves."""
    payloads = []

    def send(_adapter, request, **_):
        payloads.append(json.dumps(json.loads(request.body), ensure_ascii=False))
        answer = requests.Response()
        answer.status_code, answer._content, answer.request = 200, b"ok", request
        return answer

    monkeypatch.setattr(socket, "getaddrinfo", None)
    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)
    sent_to(url)
    [payload] = payloads
    assert not re.search(r"[^\\]\\nBcc", payload)
    assert f" {asterisks} " in payload and "smile" in payload and '"mrkdwn": true' not in payload
    active = "<!channel", "<at>", "<b>@", "@everyone", "]("
    assert [each for each in active if each in payload] == []


@pytest.mark.parametrize("options", ["", "&format=html"])
def test_users_text_stays_text_in_mail(options):
    with ExitStack() as stack:
        server = MailServer(stack).start()
        sent_to(server.url + options)
    [mail] = server.received
    assert mail["Bcc"] is None
    if options:
        assert "<b>" not in mail.get_body(["html"]).get_content()
    else:
        assert "\\r\\nBcc: x" in mail["Subject"]
        assert mail.get_content_type() == "text/plain" and HOSTILE[:-8] in mail.get_content()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[notify]\nurl = 'hush'", ":2: `notify` is a list: head each one with [[notify]]"),
        ("[[notify]]\nurl = 'hush'\n[[notify]]", ":4: `notify.url` or `url_file` must be set"),
        ("[[notify]]\nurl_file = 'json://hush'", ":3: `notify.url_file` must name a file"),
        ("[[notify]]\nurl = ['hush']", ":3: `notify.url` is not valid"),
        ("[[notify]]\nurl = 'hush'\nseverity = 'hush'", ':4: `notify.severity` must be "info"'),
        ("[[notify]]\nurl = 'hush'\nrule = []", ":4: `notify.rule` is no setting; did you mean"),
        ("[[notify]]\nurl = 'hush'\nname = 'a'\n" * 2, ":7: `notify.name` is that of another"),
        ("[[alertmanager]]\nurl = 'hush'\nlabels = {rule = 'a'}", ":4: `alertmanager.labels` can"),
    ],
)
def test_a_bad_destination_is_named_and_not_quoted(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(f'rules = ["a"]\n{text}')
    with pytest.raises(InputError) as error:
        read_config(tmp_path / "c.toml")
    assert f"c.toml{message}" in str(error.value) and "hush" not in str(error.value)
