"""`relnav demo`: the simulator's files through `relnav process`, with the live view."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from relnav.cli.demo_scores import score_lines
from relnav.cli.processing import process
from relnav.models.errors import RelnavError
from relnav.models.time import to_iso
from relnav.products.warming import compile_kernels
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.mission import load_mission
from relnav.replay.dumps import LinkGap, interrupted_parcels
from relnav.replay.simulator import Scenario, preset, simulate

if TYPE_CHECKING:
    from relnav.daemon.service.server import Server

_MARK = ".made-by-relnav-demo"
# By place in the formation, when the link drops, as shares of the first four hours. They miss the presets' burns.
_GAPS = ((1, 0.33, 0.38), (0, 0.83, 0.855))


def demonstrate(out: Path, formation: str, hours: float, seed: int, dumps: bool = True) -> None:
    scenario, inputs = preset(formation, seed=seed, hours=hours), out / "input"
    _clear_earlier_demo(OutputFolder(out), inputs)
    print(f"Simulating {hours:g} hours of a formation like {formation}.", flush=True)
    compile_kernels()
    mission = load_mission(simulate(inputs, scenario))
    gaps = _link_gaps(scenario) if dumps else []
    for name, start_ns, end_ns in gaps:
        span = f"{to_iso(start_ns)[11:19]} to {to_iso(end_ns)[11:19]}"
        print(f"The link of {name} will be down from {span}. Its data of that time then come as a dump.", flush=True)
    process(mission, out, None, {}, _live_view, partial(interrupted_parcels, gaps=gaps, revises=True))
    print(*score_lines(out, inputs, scenario.formation), sep="\n")
    print(f"All of this is simulated. The files, with the true orbits, are in {inputs}")


def _link_gaps(scenario: Scenario) -> list[LinkGap]:
    names, span_s = scenario.formation.names, 3600.0 * min(scenario.hours, 4.0)
    return [
        LinkGap(names[place], *(scenario.time_ns(round(share * span_s, -1)) for share in shares))
        for place, *shares in _GAPS
    ]


def _clear_earlier_demo(folder: OutputFolder, inputs: Path) -> None:
    """Nothing is removed from a folder that a demo did not begin."""
    earlier = [*folder.outputs(), *([inputs] if inputs.exists() else [])]
    if earlier and not (folder.path / _MARK).exists():
        raise RelnavError(f"{earlier[0]} exists and is not from a demo: choose another --out")
    with folder.claim():
        (folder.path / _MARK).touch()
        for path in earlier:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()


@contextmanager
def _live_view(server: "Server", _span_ns: tuple[int, int] | None) -> Iterator[None]:
    from relnav.cli.view.following import follow

    stop = threading.Event()
    viewer = threading.Thread(target=follow, args=(server.settings.daemon.publish, stop), name="view")
    viewer.start()
    try:
        yield
    finally:
        stop.set()
        viewer.join()
