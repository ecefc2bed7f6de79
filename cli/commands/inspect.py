"""relnav inspect"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A data file, compressed or not, or ARCHIVE::MEMBER.")],
) -> None:
    """Say what a file is and holds, or why it cannot be read.

    Example: relnav inspect GPS1B_2023-06-01_C_04.txt
    """
    from relnav.protocols.formats.text import MEMBER_SEPARATOR, ArchiveMember, printable
    from relnav.protocols.mission.inputs.inspection import describe

    archive, _, member = str(file).rpartition(MEMBER_SEPARATOR)
    facts = describe(ArchiveMember(Path(archive), member) if archive and not file.exists() else file)
    width = max(map(len, facts))
    print(printable(str(file)))
    for label, value in facts.items():
        print(printable(f"  {label:<{width}}  {value}"))
