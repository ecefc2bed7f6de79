"""relnav predict"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from relnav.models.errors import RelnavError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.", show_default=False)],
    hours: Annotated[float, typer.Option(metavar="H", help="How far beyond the last measured epoch.")] = 24.0,
    burns: Annotated[Path | None, typer.Option(metavar="FILE", help="What if these burns were made too?")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The CSV table. Default: standard output.")] = None,
    oem: Annotated[Path | None, typer.Option(metavar="DIR", help="Write OEM files with covariances there.")] = None,
    step: Annotated[float, typer.Option(metavar="SECONDS", help="Between the rows.")] = 60.0,
    deputy: Annotated[str | None, typer.Option(metavar="NAME", help="Of the table. Default: the first.")] = None,
    keep_out: Annotated[
        float | None, typer.Option(metavar="METRES", help="Default: that of the folder's latest prediction, or 100.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Use only the live solutions up to this GPS time.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON, in place of the table.")] = False,
) -> None:
    """Predict the formation, and say how close it will come. Changes nothing in the folder.

    Example: relnav predict out --hours 24 --burns plan.csv --out what-if.csv
    """
    from relnav.cli.view.prediction import element_lines, safety_lines
    from relnav.models.records import Maneuver
    from relnav.models.time import from_iso
    from relnav.products.prediction.making import forecast
    from relnav.products.prediction.source import read_environment, read_source
    from relnav.protocols.formats.detect import read_as
    from relnav.protocols.formats.text import printable
    from relnav.protocols.journal.folder import OutputFolder
    from relnav.protocols.products.predictions import PredictionArchive
    from relnav.protocols.settings import PredictionSettings

    if not 0.0 < hours <= 168.0 or not 1.0 <= step <= 3600.0 * hours or 3600.0 * hours / step > 100_000:
        raise RelnavError("--hours must be above 0 and at most 168, and --step 1 s or more, for 1 to 100,000 rows")
    if keep_out is not None and not 0.0 <= keep_out < 1e8:
        raise RelnavError(f"--keep-out must be a distance in metres, not {keep_out}")
    own = OutputFolder(folder)
    for path in filter(None, (out, oem)):
        if own.is_output(path) or (burns and path.resolve() == burns.resolve()):
            raise RelnavError(f"{path} is an input, or among the results in {folder}: choose another name")
    source = read_source(folder, read_environment(folder), None if start is None else from_iso(start))
    names = source.formation.names
    if deputy is not None and deputy not in names[1:]:
        raise RelnavError(f"{folder} has no baseline to {deputy!r}; its spacecraft are {', '.join(names)}")
    spelt = {name.lower(): name for name in names}
    planned = [
        replace(burn, spacecraft=spelt.get(burn.spacecraft.lower(), burn.spacecraft))
        for burn in (read_as(burns, Maneuver) if burns else ())
    ]
    if keep_out is None:
        latest = PredictionArchive(own.predictions).latest()
        keep_out = latest.summary["keep_out_m"] if latest else PredictionSettings().keep_out_m

    result = forecast(source, 3600.0 * hours, keep_out, planned, step)
    table = result.table(deputy or next(iter(names[1:]), None))
    if oem:
        oem.mkdir(parents=True, exist_ok=True)
        result.write_oems(oem)
    if out:
        out.write_bytes(table)
    elif not as_json:
        print(table.decode(), end="")
    words = "\n".join(map(printable, (*safety_lines(result.summary), *element_lines(result.summary))))
    print(json.dumps(result.summary, indent=2) if as_json else words, file=sys.stdout if out or as_json else sys.stderr)
