"""relnav init"""

from pathlib import Path
from typing import Annotated

import typer

_LEFT_OUT_SHOWN = 10


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder of observations, GPS products or Level-1B archives.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write. Default: FOLDER/mission.toml.")
    ] = None,
) -> None:
    """Write a commented mission file for the files in a folder.

    The constants of GRACE and GRACE-FO are filled in.

    Example: relnav init downloads/2023-06-01
    """
    import shlex

    from relnav.models.errors import RelnavError
    from relnav.protocols.formats.text import printable
    from relnav.protocols.mission.inputs.drafting import draft_mission
    from relnav.protocols.mission.inputs.survey import survey_folder

    out = out or folder / "mission.toml"
    if not folder.is_dir():
        raise RelnavError(f"{folder} is not a folder")
    if out.is_dir():
        raise RelnavError(f"--out {out} is a folder; name the file to write, such as {out / 'mission.toml'}")
    if out.exists():
        raise RelnavError(f"{out} exists and is kept; move it away, or name another file with --out")
    survey = survey_folder(folder.resolve())
    draft = draft_mission(survey, folder, out.parent.resolve())
    with open(out, "x", encoding="utf-8") as file:
        file.write(draft.text)
    lines = [f"Left out: {reason}" for reason in survey.left_out[:_LEFT_OUT_SHOWN]]
    if len(survey.left_out) > _LEFT_OUT_SHOWN:
        lines.append(f"Left out: {len(survey.left_out) - _LEFT_OUT_SHOWN} more files")
    lines.append(f"Wrote {out} for {', '.join(draft.spacecraft)}.")
    lines += [f"To do: {item}" for item in draft.to_do]
    for line in [*lines, f"Next: relnav check {shlex.quote(str(out))}"]:
        print(printable(line))
