"""relnav check"""

import typer

from relnav.cli.options import MissionArgument


def command(mission: MissionArgument) -> None:
    """Read a mission's files and say what is missing or wrong.

    Exits with 1 on a problem, but not on a warning.

    Example: relnav check mission.toml
    """
    from collections import Counter

    from relnav.protocols.formats.text import each_flaw_once, printable
    from relnav.protocols.mission import load_mission
    from relnav.protocols.mission.inputs.checking import check_mission

    levels: Counter[str] = Counter()
    with each_flaw_once() as flaws:
        for finding in check_mission(load_mission(mission)):
            levels[finding.level] += 1
            print(printable(f"{finding.level:<8} {finding.subject}: {finding.text}"), flush=True)
    levels["warning"] += len(flaws)
    verdict = "Not ready" if levels["problem"] else "Ready"
    print(f"{verdict}. Problems: {levels['problem']}, warnings: {levels['warning']}.")
    if levels["problem"]:
        raise typer.Exit(1)
