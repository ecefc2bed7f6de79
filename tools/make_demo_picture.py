"""Write docs/images/demo.png from the demo's report: relnav demo && python tools/make_demo_picture.py

Needs Chromium on the PATH.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "demo.png"
SIZE = (992, 880)
# The verdict, the key figures, the dumps with the protection level, the look ahead and the burn.
EXCERPT = """<style>
body { margin: 12px auto; } section, body > .note { display: none; } h2 { margin-top: 8px; }
section.late, section.safety, section.burns { display: block; }
</style>"""
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--hide-scrollbars"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-lcd-text"),
)


def main() -> None:
    report = Path(sys.argv[1] if len(sys.argv) > 1 else "relnav-demo") / "report.html"
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None or not report.exists():
        sys.exit(f"needs Chromium on the PATH, and {report} from `relnav demo`")
    PICTURE.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        page = Path(scratch) / "excerpt.html"
        page.write_text(report.read_text(encoding="utf-8").replace("</head>", EXCERPT + "</head>"), encoding="utf-8")
        options = [f"--user-data-dir={scratch}/profile", "--window-size={},{}".format(*SIZE), f"--screenshot={PICTURE}"]
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        subprocess.run([chromium, *FLAGS, *as_root, *options, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    main()
