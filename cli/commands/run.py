"""relnav run"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from relnav.cli.options import EphemerisOption, MissionArgument, OutOption

if TYPE_CHECKING:
    from relnav.protocols.mission import Mission


def command(mission: MissionArgument, out: OutOption, ephemeris: EphemerisOption = None) -> None:
    """Run the daemon, which takes its data from sockets.

    By default it listens on 127.0.0.1: ingest 5570, publish 5571, control 5572, metrics 9570. Change them under
    [daemon] in the mission file. SIGTERM or Ctrl-C stops it cleanly, and it goes on from there at the next start.

    Example: relnav run mission.toml --out live
    """
    from relnav.daemon.service.supervision import log_as_json
    from relnav.protocols.mission import load_mission

    log_as_json()
    loaded = load_mission(mission)

    from relnav.daemon.service.startup import run

    with _watching_folder(loaded) as private_ingest:
        run(loaded, loaded.formation(ephemeris), out, private_ingest)


@contextmanager
def _watching_folder(mission: "Mission") -> Iterator[str | None]:
    """The folder is a feed like any other. Yields the endpoint at which the daemon must listen for it."""
    if mission.settings.daemon.watch_folder is None:
        yield None
        return
    import tempfile

    from relnav.protocols.wire.client import Feeder
    from relnav.replay.folder import WatchedFolder

    with tempfile.TemporaryDirectory(prefix="relnav-") as private:
        endpoint, path = f"ipc://{private}/ingest", mission.path.parent / mission.settings.daemon.watch_folder
        with (
            Feeder(endpoint, resend_after_s=5.0, give_up_s=1.0) as feeder,
            WatchedFolder(path, feeder.send, list(mission.files)).watching(),
        ):
            yield endpoint
