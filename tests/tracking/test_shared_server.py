"""The shared server of mlflow/README.md, started by its own command and used from a browser."""

import os
import re
import shutil
import socket
import sys
from pathlib import Path

import pytest
from support import ROOT, serving, train

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def port(new_work_dir):
    """Of a server that holds two runs. It differs from the recipe only in listening on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (recipe,) = re.findall(
        r"```sh\n([^`]*mlflow server[^`]*)```", (ROOT / "mlflow/README.md").read_text()
    )
    disk = new_work_dir() / "mlflow"
    command = (
        recipe.replace("0.0.0.0", "127.0.0.1")
        .replace("5000", str(port))
        .replace("/local/disk", str(disk))
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        with serving(["sh", "-c", command], port):
            patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
            train(new_work_dir(), "-m model=lda,logistic dataset=bnci_p300 protocol.folds=2")
            yield port


@pytest.fixture(scope="module")
def browser(port):
    from playwright.sync_api import sync_playwright

    # As through an SSH tunnel, localhost's port is not the server's. No other name resolves.
    hosts = f"MAP login1 127.0.0.1, MAP localhost:8123 127.0.0.1:{port}, MAP * ~NOTFOUND"
    rules = f"--host-resolver-rules={hosts}"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=[rules, "--no-proxy-server"]
        )
        yield browser
        browser.close()


@pytest.mark.slow
def test_two_runs_are_compared_under_the_servers_name(browser, port):
    page = browser.new_page(viewport={"width": 1600, "height": 1000})
    page.set_default_timeout(PATIENCE_MS)
    statuses = []
    page.on("response", lambda response: statuses.append(response.status))
    page.goto(f"http://login1:{port}/#/experiments/1/runs")
    for model in ("lda", "logistic"):
        row = page.get_by_role("row").filter(has_text=f"baseline model={model} · bnci_p300")
        row.get_by_role("checkbox", name="toggle row selection").click()
    page.get_by_role("button", name="Compare").click()
    page.get_by_text("Comparing 2 Runs").first.wait_for()
    page.get_by_role("row").filter(
        has_text=re.compile(r"^model\s*(lda\s*logistic|logistic\s*lda)$")
    ).wait_for()
    assert 403 not in statuses


def test_the_run_search_works_through_a_tunnel(browser):
    page = browser.new_page()
    page.goto("http://localhost:8123/health")
    search = """async () => (await fetch("/ajax-api/2.0/mlflow/runs/search", {
        method: "POST",
        headers: {"Content-Type": "application/json"},
        body: '{"experiment_ids": ["1"]}'
    })).json()"""
    assert len(page.evaluate(search)["runs"]) == 6
