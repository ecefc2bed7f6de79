"""relnav compare"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from relnav.cli.options import parse_times
from relnav.models.errors import RelnavError


def command(
    first: Annotated[str, typer.Argument(metavar="A", help="A solution CSV, SP3, OEM or GNV1B.", show_default=False)],
    second: Annotated[str, typer.Argument(metavar="B", help="The reference, likewise.", show_default=False)],
    deputy: Annotated[
        str | None, typer.Option(metavar="FILE", help="The deputy's reference orbit: with B it makes a baseline.")
    ] = None,
    satellite: Annotated[str | None, typer.Option(metavar="ID", help="Which one of an SP3 with several.")] = None,
    deputy_satellite: Annotated[
        str | None, typer.Option(metavar="ID", help="The same for the deputy, whose file is by default B.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what is before this GPS time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what is after this GPS time.")] = None,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="The picture: PNG, SVG or PDF.")] = Path("comparison.png"),
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Write no picture.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the statistics as JSON.")] = False,
) -> None:
    """Compare two orbits, and their baselines if both have one: statistics of A - B in RTN, and a plot.

    A file inside an archive is written ARCHIVE::NAME, where NAME may be a glob.

    Example: relnav compare out/final.csv GNV1B_2023-06-01_C_04.txt --deputy GNV1B_2023-06-01_D_04.txt
    """
    from relnav.products.comparison.report import compare, figures
    from relnav.protocols.formats.text import MEMBER_SEPARATOR, ArchiveMember, Source, printable

    def source(name: str) -> Source:
        archive, separator, member = name.partition(MEMBER_SEPARATOR)
        return ArchiveMember(Path(archive), member) if separator and not Path(name).exists() else Path(name)

    if not no_plot and plot.resolve() in [Path(name).resolve() for name in (first, second, deputy) if name]:
        raise RelnavError(f"--plot {plot} would overwrite an input")
    if not no_plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise RelnavError(f"--plot {plot} must end in .png, .svg or .pdf")
    start_ns, end_ns = parse_times(start, end)
    partner = (source(deputy or second), deputy_satellite) if deputy or deputy_satellite else None
    comparisons = compare(source(first), source(second), partner, satellite, start_ns or 0, end_ns or 1 << 62)
    results = {name: figures(comparison) for name, comparison in comparisons.items()}
    lines = [line for name, found in results.items() for line in _table_lines(name, found)]
    if not no_plot:
        from relnav.products.comparison.plot import save_plot

        title = f"A: {printable(Path(first).name)}\nB: {printable(Path(second).name)}\nA - B, in the RTN frame of B"
        save_plot(plot, title, {name: comparison.differences_rtn for name, comparison in comparisons.items()})
        lines.append(f"The plot is in {plot}")
    print(json.dumps(results, indent=2) if as_json else "\n".join(lines))


def _table_lines(name: str, found: dict[str, Any]) -> Iterator[str]:
    how = ", interpolated" if found["interpolated"] else ""
    yield f"{name}, A - B: {found['epochs']} epochs{how}, {found['start']} to {found['end']} GPS"
    yield f"  {'mm':<10}" + "".join(f" {axis:>12}" for axis in ("radial", "along-track", "cross-track", "3D"))
    for key in (key for key in found if key.endswith("_mm")):
        yield f"  {key.removesuffix('_mm'):<10}" + "".join(f" {value:12.2f}" for value in found[key].values())
