import shutil
import socket
import sys

import pytest
from support import serving, train

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH"),
]


def test_the_ui_opens_on_the_comparison_with_its_scores(work):
    from playwright.sync_api import sync_playwright

    (run,) = train(work, "dataset=bnci_p300 protocol.folds=2")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "neurofold", "ui", f"work_dir={work}", f"port={port}"]
    only_loopback = [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
    ]
    with serving(command, port), sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=only_loopback
        )
        page = browser.new_page(viewport={"width": 2400, "height": 1000})
        page.set_default_timeout(120_000)
        page.goto(f"http://127.0.0.1:{port}/")
        for column in ("balanced_accuracy", "sensitivity", "specificity"):
            page.get_by_role("columnheader", name=column, exact=True).first.wait_for()
        page.get_by_role("gridcell", name=run.metrics["conclusion"]).wait_for()
        browser.close()
