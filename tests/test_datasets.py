"""The Berlin loader, against a loopback server and a made-up file."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
import rdata

from defglm import datasets
from defglm.datasets import load_berlin_traffic
from tools.chapters import reason_to_skip

FILE = "traffic_detection_data.RData"
EXPECTED = {
    "time": [pd.Timestamp("2001-02-03 04:00"), pd.Timestamp("2001-02-03 23:00")],
    "site": ["west", "north"],
    "direction": ["inbound", "outbound"],
    "hour": [4, 23],
    "cars": [1, 2],
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def content(tmp_path):
    table = {
        "timepoint": np.array(["2001-02-03 04:00:00", "2001-02-03 23:00:00"]),
        "detid_15": np.array([100101010044425.0, 100101010004009.0]),
        "hour": np.array([4, 23], dtype=np.int32),
        "q_pkw": np.array([1.0, 2.0]),
    }
    rdata.write_rda(tmp_path / "made_up.RData", {"sub_trafficdata": table})
    return (tmp_path / "made_up.RData").read_bytes()


@pytest.fixture(autouse=True)
def server(content, tmp_path, monkeypatch):
    """Point the loader at a loopback server and an empty cache, in every test."""
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.body, http.status, http.requests = content, 200, 0
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{http.server_port}/f")
        monkeypatch.setattr(datasets, "_SHA256", hashlib.sha256(content).hexdigest())
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("DEFGLM_DATA", raising=False)
        monkeypatch.delenv("DEFGLM_REQUIRE_DATA", raising=False)
        yield http
        http.shutdown()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    monkeypatch.setenv("DEFGLM_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


def test_downloads_once_and_then_reads_the_cache(server):
    for _ in range(2):
        counts = load_berlin_traffic()
        assert counts.to_dict("list") == EXPECTED
        assert server.requests == 1
    assert list(counts) == list(EXPECTED)
    assert counts["cars"].dtype == counts["hour"].dtype == np.int64


def test_the_named_folder_comes_first(server, folder, content):
    (folder / FILE).write_bytes(content)
    assert load_berlin_traffic().to_dict("list") == EXPECTED
    assert server.requests == 0


def test_a_folder_without_the_file_is_left_alone(server, folder):
    assert load_berlin_traffic().to_dict("list") == EXPECTED
    assert server.requests == 1
    assert not list(folder.iterdir())


def test_a_corrupt_file_in_the_folder_is_refused_and_kept(server, folder, content):
    (folder / FILE).write_bytes(content[:-1])
    with pytest.raises(ValueError, match=f"{FILE} is not .* SHA-256"):
        load_berlin_traffic()
    assert (folder / FILE).read_bytes() == content[:-1]
    assert server.requests == 0


def test_a_corrupt_download_is_refused_and_not_cached(server, tmp_path):
    server.body = b"<html>Please sign in</html>"
    with pytest.raises(ValueError, match="discarded.*SHA-256"):
        load_berlin_traffic()
    assert not list((tmp_path / "cache").iterdir())


def test_a_corrupt_cache_is_replaced(server, tmp_path):
    load_berlin_traffic()
    (tmp_path / "cache" / FILE).write_bytes(b"damaged")
    assert load_berlin_traffic().to_dict("list") == EXPECTED
    assert server.requests == 2


@pytest.mark.parametrize("status", [403, 404, 503])
def test_a_refusal_says_how_to_get_the_file(server, status):
    server.status = status
    with pytest.raises(FileNotFoundError, match="Save http://127.* set .*DEFGLM_DATA"):
        load_berlin_traffic()
    assert server.requests == 1


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
def test_a_dead_server_says_how_to_get_the_file(monkeypatch, listening):
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if listening:
            dead.listen()
        port = dead.getsockname()[1]
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{port}/f")
        monkeypatch.setattr(datasets, "_TIMEOUT", 0.2)
        with pytest.raises(FileNotFoundError, match="DEFGLM_DATA"):
            load_berlin_traffic()


def test_only_the_berlin_chapter_is_skipped_and_only_without_its_file(server):
    server.status = 404
    assert "DEFGLM_DATA" in reason_to_skip("berlin")
    assert reason_to_skip("intro") is None
    server.status = 200
    assert reason_to_skip("berlin") is None


def test_required_data_forbid_the_skip(server, monkeypatch):
    server.status = 404
    monkeypatch.setenv("DEFGLM_REQUIRE_DATA", "1")
    assert reason_to_skip("berlin") is None


def test_a_corrupt_file_is_no_reason_to_skip(folder):
    (folder / FILE).write_bytes(b"damaged")
    with pytest.raises(ValueError, match="SHA-256"):
        reason_to_skip("berlin")
