"""`make figures`: runs `relnav demo` on each preset and prints its rows of docs/accuracy.md and of the README.

Needs no outside data. With --write it also puts the rows into those pages.
"""

import argparse
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from accuracy import PAGE, Row, _markdown
from daemon_rig import RELNAV, scratch

from relnav.cli.demo_scores import Score, scores
from relnav.replay.simulator import PRESETS, preset

README = Path(__file__).parents[1] / "README.md"
IN_README = {
    "grace": "220 km, a burn",
    "tandem": "300 to 720 m, three burns",
    "troubled": "180 km, faults, 35 min without data",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    writes = parser.parse_args().write
    with ThreadPoolExecutor(2) as pool:
        results = dict(zip(PRESETS, pool.map(_run_demo, PRESETS), strict=True))
    table = _markdown(
        [
            _row(f"demo `{name}`" + f", {deputy}" * (len(deputies) > 1), found)
            for name, deputies in results.items()
            for deputy, found in deputies.items()
        ]
    )
    lines = {name: _readme_line(name, results[name]["B"]) for name in IN_README}
    print(f"docs/accuracy.md\n\n{table}\nREADME.md\n", *lines.values(), sep="\n")
    if writes:
        _replace(PAGE, "(?s)<!-- demo -->.*?<!-- end -->", f"<!-- demo -->\n{table}<!-- end -->")
        for name, line in lines.items():
            _replace(README, rf"(?m)^\| demo `{name}`.*", line)


def _run_demo(name: str) -> dict[str, dict[str, Score]]:
    formation = preset(name).formation
    with scratch() as out:
        subprocess.run([*RELNAV, "demo", "--formation", name, "--out", out], check=True, stdout=subprocess.DEVNULL)
        return {deputy.name: scores(out, out / "input", formation, deputy.name) for deputy in formation.deputies}


def _row(name: str, found: dict[str, Score]) -> Row:
    live = found["realtime"]
    return {
        "preset": name,
        "live 3D": f"{1e3 * live.rms_m:.1f}",
        "largest": f"{1e3 * live.largest_m:.1f}",
        "within `protection_m`": f"{live.protected} of {live.rows}",
        "its median": f"{1e3 * live.median_protection_m:.0f}",
        "revised 3D": f"{1e3 * found['revised'].rms_m:.1f}",
        "final 3D": f"{1e3 * found['final'].rms_m:.1f}",
    }


def _readme_line(name: str, found: dict[str, Score]) -> str:
    live_mm, final_mm = (1e3 * found[stem].rms_m for stem in ("realtime", "final"))
    return f"| demo `{name}`, 4 h: {IN_README[name]} | its truth | {live_mm:.1f} mm | {final_mm:.1f} mm |"


def _replace(page: Path, pattern: str, new: str) -> None:
    text, count = re.subn(pattern, lambda _: new, page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} has {count} places that match {pattern}")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
