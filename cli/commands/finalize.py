"""relnav finalize"""

from typing import Annotated

import typer

from relnav.cli.options import DEFAULT_CONTROL, ControlOption, KeyOption, ServerKeyOption, parse_times


def command(
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="ISO 8601, in GPS time.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="ISO 8601, in GPS time.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Return only when the products are written.")] = False,
    control: ControlOption = DEFAULT_CONTROL,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Ask a running daemon for final products of all that it has acknowledged.

    With --wait it fails, and says what is missing, unless the products cover all of that.

    Example: relnav finalize --from 2007-03-21T06:00:00 --wait
    """
    import time

    from relnav.models.errors import RelnavError
    from relnav.protocols.wire.control import ask
    from relnav.protocols.wire.sockets import client_keys

    keys = client_keys(key, server_key)
    start_ns, end_ns = parse_times(start, end)
    ask(control, "finalize", keys, start_ns=start_ns, end_ns=end_ns)
    if not wait:
        print("Requested. `relnav status` shows the progress.")
        return
    while (products := ask(control, "status", keys, timeout_s=30)["products"])["busy"]:
        time.sleep(0.5)
    if problems := products["failures"][-1:] + products.get("missing", []):
        raise RelnavError("; ".join(problems))
    print("The final products are written.")
