import shutil
import socket
import sys

import pytest
from support import serving, train, write_npy_cohort

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH"),
]


def test_the_ui_opens_on_the_comparison_with_its_scores(work):
    from playwright.sync_api import sync_playwright

    runs = train(work, "-m model=lda,knn protocol.folds=2", *write_npy_cohort(work / "data"))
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
        page = browser.new_page(viewport={"width": 1440, "height": 800})
        page.set_default_timeout(120_000)
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_role("gridcell", name=runs[0].metrics["conclusion"]).first.wait_for()
        page.screenshot(path=work / "first_page.png")
        for run in runs:
            page.get_by_role("link", name=f"{run.info.title} · people · subject").wait_for()
            page.get_by_role("gridcell", name=run.metrics["conclusion"]).first.wait_for()
        assert not page.get_by_text("· fold").count()
        for column in ("conclusion", "balanced_accuracy"):
            header = page.get_by_role("columnheader", name=column, exact=True).first
            assert header.bounding_box()["x"] < 1000, column
        page.set_viewport_size({"width": 2400, "height": 1000})
        for column in ("sensitivity", "specificity"):
            page.get_by_role("columnheader", name=column, exact=True).first.wait_for()
        browser.close()
