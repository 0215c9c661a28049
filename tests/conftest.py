import os
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which the project may not ship."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data and reference values in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def empty_server():
    """The address of a loopback server of our own that has no files."""

    class Nothing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Nothing) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(autouse=True)
def no_download(monkeypatch, tmp_path_factory, empty_server):
    """No test may reach WHO or touch the user's cache."""
    monkeypatch.setenv("MORTLIB_WHO_URL", empty_server)
    monkeypatch.setenv("MORTLIB_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI sets MORTLIB_REQUIRE_SHARED, so that a skipped test cannot pass for a green one."""
    report = yield
    if report.skipped and os.environ.get("MORTLIB_REQUIRE_SHARED"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, but every test must run here: {report.longrepr}"
    return report
