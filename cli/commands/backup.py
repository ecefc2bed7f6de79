"""relnav backup"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(help="The --out folder of a run.")],
    copy: Annotated[Path, typer.Argument(help="A new folder for the copy.")],
) -> None:
    """Copy an output folder, even while its daemon runs.

    To restore, start the daemon with the copy as its --out.

    Example: relnav backup live backups/monday
    """
    from relnav.protocols.journal.backup import back_up

    back_up(folder, copy)
    print(f"Copied {folder} to {copy}. To restore, start the daemon with that as its --out.")
