"""Real Prometheus on loopback, asked as Grafana would ask it."""

import json
import re
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from grafana import generate
from testing.needs import ROOT, program

LINE = "Alder-Birch"
DASHBOARDS = {path.stem: json.loads(text) for path, text in generate.files().items()}
PANELS = {
    f"{name}: {panel['title']}": panel for name, board in DASHBOARDS.items() for panel in board["panels"]
}
_PATIENCE_S = 300  # the demo may have to compile its kernels


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read().decode()


def eventually(look, patience_s=_PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (found := look()):
        assert time.monotonic() < deadline, "it did not come in time"
        time.sleep(0.2)
    return found


@contextmanager
def running(command, log):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


class Prometheus:
    def __init__(self, address, pages):
        self.url, self.pages, self.began_s = f"http://{address}/api/v1", pages, int(time.time())

    def ask(self, expression, *, at_s=None, over_time=False, line=LINE):
        """Rows for a query, with its variables filled in as Grafana would."""
        now_s = at_s or time.time()
        values = {
            "line": line,
            "stream": ".*",
            "__range": "1h",
            "__rate_interval": "1m",
            "__from": 1000 * self.began_s,
        }
        if "$unit" in expression:
            values["unit"] = self.choices("unit")[0]
        query = re.sub(r"\$([a-z_]+)", lambda name: str(values[name[1]]), expression)
        times = {"start": now_s - 60, "end": now_s, "step": 1} if over_time else {"time": now_s}
        url = f"{self.url}/{'query_range' if over_time else 'query'}?{urlencode({'query': query, **times})}"
        return json.loads(fetch(url))["data"]["result"]

    def choices(self, name):
        """The values of a `query_result` variable, whose pattern is applied to each row written as text."""
        (variable,) = (each for each in DASHBOARDS["overview"]["templating"]["list"] if each["name"] == name)
        rows = self.ask(re.fullmatch(r"query_result\((.+)\)", variable["query"])[1])
        labels = (",".join(f'{key}="{text}"' for key, text in row["metric"].items()) for row in rows)
        return sorted(re.search(variable["regex"].strip("/"), f"{{{text}}} 1 1000")[1] for text in labels)

    def numbers(self, panel, target=0, at_s=None):
        return [
            float(row["value"][1]) for row in self.ask(PANELS[panel]["targets"][target]["expr"], at_s=at_s)
        ]


@contextmanager
def scraping(folder, targets, interval="1s"):
    """Prometheus with the alert rules, once it has tried a target."""
    settings = {
        "global": {"scrape_interval": interval, "evaluation_interval": interval},
        "rule_files": [str(ROOT / "grafana/alerts.yml")],
        "scrape_configs": [{"job_name": "streamlocator", "static_configs": [{"targets": targets}]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(settings))
    flags = (f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data")
    log = folder / "prometheus.log"
    with running([program("prometheus"), *flags, "--web.listen-address=127.0.0.1:0"], log):
        listening = eventually(lambda: re.search(r'Listening on" .*address=(\S+)', log.read_text()), 60)
        eventually(lambda: "ready to receive" in log.read_text(), 60)
        server = Prometheus(listening[1], f"http://{targets[0]}")
        eventually(lambda: server.ask("up"), 60)
        yield server
