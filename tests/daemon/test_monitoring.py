"""The scrape configuration, the alerts and the dashboard, under promtool and a real Prometheus."""

import http.client
import json
import math
import re
import shutil
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import urlencode

import pytest
from harness import CONFIGS, HOST, Broker, Site, free_port, program, wait_for

ALERTS = re.findall(r"- alert: Starclean(\w+)", (CONFIGS / "alerts.yml").read_text())
DASHBOARD = json.loads((CONFIGS / "grafana.json").read_text())

# An hour, at a sample a minute. "a+bxn" is a and then n steps of b, and "axn" is a, n + 1 times.
IDLE = {
    "up": "1x60",
    "process_start_time_seconds": "1000x60",
    "starclean_healthy": "1x60",
    "starclean_mqtt_connected": "1x60",
    "starclean_output_stalled": "0x60",
    "starclean_mqtt_refusals": "0x60",
    "starclean_messages_set_aside_total": "0x60",
    "starclean_rules_loaded": "1x60",
    "starclean_destinations_failing": "0x60",
    "starclean_history_failing": "0x60",
    "starclean_input_paused disk": "0x60",
    "starclean_queue_depth": "0x60",
    "starclean_messages_received_total": "7x60",
    "starclean_updates_rejected_total": "3x60",
    "starclean_events_total": "7x60",
    "starclean_outbox_depth": "0x60",
    "starclean_outbox_limit": "1e6x60",
    "starclean_disk_free_bytes": "8e9x60",
    "starclean_disk_size_bytes": "32e9x60",
    "starclean_store_used_bytes": "1e8x60",
    "starclean_store_limit_bytes": "8e9x60",
    "starclean_memory_room_bytes": "1e9x60",
    "starclean_memory_reserve_bytes": "5e7x60",
    "starclean_gpu_fallbacks_total start": "0x60",
    "starclean_gpu_fallbacks_total memory": "0x60",
}
BUSY = {
    "messages_received_total": "0+600000x60",
    "queue_depth": "100 300 5000 40 " * 15,
    "events_total": "0+200000x60",
    "outbox_depth": "500+50x60",
}
STALLED = {"output_stalled": "0x9 1x50", "outbox_depth": "0x9 20x50"}

# A name, the one alert that must fire, and how the hour differs from an idle one.
CASES = [
    ("idle", None, {}),
    ("busy", None, BUSY),
    ("a restart", None, {"up": "1x9 0 1x49", "process_start_time_seconds": "1000x9 _ 1600x49"}),
    (
        "a slow start",
        None,
        {"mqtt_connected": "1x9 0x19 1x30", "store_limit_bytes": "8e9x9 0x19 8e9x30"},
    ),
    ("the broker restarts", None, {"mqtt_connected": "1x9 0 1x49"}),
    ("a burst", None, BUSY | {"queue_depth": "0x9 5000x4 0x45"}),
    ("a stray reject", None, {"updates_rejected_total": "0x9 1x50"}),
    ("a slip in the rules, mended", None, {"rules_loaded": "1x9 0x2 1x47"}),
    ("a large disk", None, {"disk_free_bytes": "90e9x60", "disk_size_bytes": "1e12x60"}),
    ("the GPU is full once", None, {"gpu_fallbacks_total memory": "0x9 1x50"}),
    ("stopped", "Down", {"up": "1x9 0x50"}),
    ("crashes", "Restarting", {"process_start_time_seconds": "1000+60x60"}),
    ("stuck", "EngineStuck", {"healthy": "1x9 0x50", "queue_depth": "0x9 5000x50"}),
    ("no broker", "BrokerDown", {"mqtt_connected": "1x9 0x50"} | STALLED),
    ("a lost confirmation", None, {"output_stalled": "0x9 1 0x49"}),
    ("refused events", "OutputStalled", STALLED),
    ("a refused filter", "BrokerRefuses", {"mqtt_refusals": "0x9 1x50"}),
    ("too large", "MessagesSetAside", {"messages_set_aside_total": "0x9 1x50"}),
    ("full", "InputPaused", {"input_paused disk": "0x9 1x50", "queue_depth": "0x9 5000x50"}),
    ("a flood", "Backlog", BUSY | {"queue_depth": "1000 900 1000 0 " * 15}),
    ("large messages", "Backlog", {"queue_depth": "16x60", "messages_received_total": "0+180x60"}),
    ("a trickle", "OutboxGrowing", {"outbox_depth": "0+1x60", "events_total": "0+1x60"}),
    ("a slow broker", "OutboxGrowing", BUSY | {"outbox_depth": "0+10000x60"}),
    (
        "a reject each quarter of an hour",
        "Rejects",
        {"updates_rejected_total": "0 1x14 2x14 3x14 4x14"},
    ),
    ("many rejects at once", "Rejects", {"updates_rejected_total": "0x9 500x50"}),
    ("a receiver restarts", None, {"destinations_failing": "0x9 1x2 0x47"}),
    ("a receiver is down", "NotificationsFail", {"destinations_failing": "0x9 1x50"}),
    ("the history cannot be written", "HistoryFails", {"history_failing": "0x9 1x50"}),
    ("bad rules", "RulesUnusable", {"rules_loaded": "1x9 0x50"}),
    ("the disk fills", "DiskLow", {"disk_free_bytes": "4e9-5e7x60"}),
    ("the store peaks", "StoreNearLimit", {"store_used_bytes": "5e9 6e9 7e9 " * 20}),
    ("the tables spill", None, {"memory_room_bytes": "1e8x60"}),
    ("memory runs out", "MemoryLow", {"memory_room_bytes": "9e7-6e5x60"}),
    ("no GPU at the start", "GpuFallback", {"gpu_fallbacks_total start": "1x60"}),
    ("the GPU stays full", "GpuFallback", {"gpu_fallbacks_total memory": "0+1x60"}),
]


def promtool(*arguments, **options):
    command = [program("promtool"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_rule_test(name, alert, changes):
    """Return the series and the checks. Each case is a daemon of its own, under one Prometheus."""
    hour = IDLE | {key if key in IDLE else f"starclean_{key}": v for key, v in changes.items()}
    assert hour.keys() == IDLE.keys()
    series = []
    for key, values in hour.items():
        metric, _, reason = key.partition(" ")
        labels = f'job="starclean",instance="{name}",reason="{reason}"'.removesuffix(',reason=""')
        series.append({"series": f"{metric}{{{labels}}}", "values": values.strip()})
    firing = f'ALERTS{{instance="{name}",alertstate="firing",severity=~"warning|critical"}}'
    ever = f"count by (alertname) (count_over_time({firing}[1h]))"
    # It fires in one piece up to the end: only once is it there and was not a minute before.
    starts = f"sum by (alertname) (count_over_time(({firing} unless {firing} offset 1m)[1h:1m]))"
    wanted = [{"labels": f'{{alertname="Starclean{alert}"}}', "value": 1}] if alert else []
    checks = [
        {"expr": expr, "eval_time": "1h", "exp_samples": wanted}
        for expr in (ever, starts, f"count by (alertname) ({firing})")
    ]
    return series, checks


def test_promtool_accepts_the_files():
    assert f"{len(ALERTS)} rules found" in promtool("check", "config", CONFIGS / "prometheus.yml")
    promtool("check", "rules", "--lint-fatal", CONFIGS / "alerts.yml")


def test_each_alert_fires_when_it_should_and_only_then(tmp_path):
    assert {alert for _, alert, _ in CASES} == {None, *ALERTS}
    test = {"interval": "1m", "input_series": [], "promql_expr_test": []}
    for case in CASES:
        series, checks = as_rule_test(*case)
        test["input_series"] += series
        test["promql_expr_test"] += checks
    path = tmp_path / "alerts-test.yml"  # JSON is YAML too
    path.write_text(json.dumps({"rule_files": [str(CONFIGS / "alerts.yml")], "tests": [test]}))
    promtool("test", "rules", path)


def test_every_alert_is_described():
    page = (Path(__file__).parents[2] / "docs/monitoring.md").read_text()
    assert re.findall(r"^\| `Starclean(\w+)`", page, re.MULTILINE) == ALERTS


class Prometheus:
    """On the shipped files, but for the target's port and the intervals."""

    def __init__(self, stack, folder, target):
        self._port = free_port()
        config = (CONFIGS / "prometheus.yml").read_text()
        listen = re.search(r'listen = "(.*?)"', (CONFIGS / "starclean.toml").read_text())[1]
        assert listen in config
        config = config.replace(listen, target).replace("interval: 15s", "interval: 500ms")
        (folder / "prometheus.yml").write_text(config)
        shutil.copy(CONFIGS / "alerts.yml", folder)
        self._process = subprocess.Popen(
            [
                program("prometheus"),
                f"--config.file={folder}/prometheus.yml",
                f"--storage.tsdb.path={folder}/tsdb",
                f"--web.listen-address={HOST}:{self._port}",
            ]
        )
        stack.callback(self._process.wait)
        stack.callback(self._process.kill)
        wait_for(self._is_ready)

    def _get(self, path):
        with closing(http.client.HTTPConnection(HOST, self._port, timeout=60)) as connection:
            connection.request("GET", path)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()

    def _is_ready(self):
        assert self._process.poll() is None
        try:
            return self._get("/-/ready")[0] == 200
        except ConnectionError:
            return False

    def api(self, name, **parameters):
        status, text = self._get(f"/api/v1/{name}?{urlencode(parameters)}")
        assert status == 200, (parameters, text)
        return json.loads(text)["data"]

    def values(self, query):
        return [float(series["value"][1]) for series in self.api("query", query=query)["result"]]

    def lacks(self, query):
        """The query's selectors that match nothing, which an `or` or a comparison would hide."""
        selectors = re.findall(r"\b(?:starclean_\w+|process_\w+|up\b)(?:\{.*?\})?", query)
        return [selector for selector in selectors if not self.values(selector)]


@pytest.fixture
def scraped(tmp_path):
    """A daemon that has found a violation, and a Prometheus that has seen it before and after."""
    with ExitStack() as stack:
        target = f"{HOST}:{free_port()}"
        prometheus = Prometheus(stack, tmp_path, target)
        site = Site(stack, tmp_path, stack.enter_context(Broker("mosquitto", tmp_path)).port)
        site.configure(http={"listen": target})
        client = site.start((CONFIGS / "site.rules").read_text())
        wait_for(lambda: prometheus.values("starclean_mqtt_connected == 1"))
        for line in (CONFIGS / "site.jsonl").read_bytes().splitlines():
            client.send(line)
        wait_for(lambda: prometheus.values("starclean_violations_open > 0"))
        # A scrape is no snapshot, so wait for one that began after the violation.
        wait_for(lambda: prometheus.values("sum_over_time(starclean_violations_open[5m]) > 1"))
        yield site, prometheus


# One test, since pytest-xdist would give each of several a daemon and a Prometheus of its own.
def test_the_metrics_serve_every_alert_and_every_panel(scraped):
    site, prometheus = scraped
    promtool("check", "metrics", input=site.get("/metrics")[1])

    [group] = prometheus.api("rules")["groups"]
    assert [rule["name"] for rule in group["rules"]] == [f"Starclean{name}" for name in ALERTS]
    for rule in group["rules"]:
        assert rule["duration"] and rule["annotations"].keys() == {"summary", "description"}
        assert not prometheus.lacks(rule["query"]), rule["name"]
        prometheus.values(rule["query"])

    variables = {variable["name"]: variable for variable in DASHBOARD["templating"]["list"]}
    listing = re.fullmatch(r"label_values\((.*), (\w+)\)", variables["instance"]["query"])
    [instance] = prometheus.api(f"label/{listing[2]}/values", **{"match[]": listing[1]})
    settings = {"instance": instance, "__rate_interval": "5m", "__range": "6h"}
    panels, shown = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"], {}
    for panel in panels:
        assert panel["datasource"]["uid"] == "${datasource}" and panel["targets"]
        for target in panel["targets"]:
            query = re.sub(r"\$(\w+)", lambda match: settings[match[1]], target["expr"])
            values = shown[panel["title"]] = prometheus.values(query)
            assert values and all(map(math.isfinite, values)), (query, values)
            assert not prometheus.lacks(query), query

    for title in ("Daemon", "Broker", "Input", "Output", "Engine", "Rule files", "Open violations"):
        assert shown[title] == [1], title
    assert shown["Alerts"] == shown["Rejected messages"] == [0]
