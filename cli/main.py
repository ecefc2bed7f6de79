"""The `relnav` program: gathers the commands and turns a user's mistake into one line."""

import gc
import importlib
import inspect
import io
import logging
import os
import pkgutil
import sys
from typing import Any

import typer

from relnav.cli import commands
from relnav.models.errors import RelnavError

_UsageError: Any = typer.BadParameter.__base__  # typer does not export it


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["--help", "-h"]},
    )

    @app.callback()
    def relnav() -> None:
        """Relative navigation of low-orbit formations from GPS. Start with: relnav demo"""

    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        # A summary that is given is wrapped and not cut off; \b keeps the example on one line, to be copied.
        text = (inspect.getdoc(command) or "").replace("\nExample:", "\n\b\nExample:")
        app.command(module.name, help=text, short_help=text.partition("\n")[0])(command)
    return app


def main() -> None:
    # The matrices are small: BLAS threads would only add latency, and their number would change the last bits.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    # The libraries load very many objects that never die, and the collector would go over them again and again.
    gc.set_threshold(50_000, 20, 20)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name with accents, under an ASCII locale
    if logging.lastResort:
        logging.lastResort.setFormatter(logging.Formatter("relnav: %(message)s"))
        logging.lastResort.setLevel(logging.INFO)
    logging.getLogger("relnav.kernels").setLevel(logging.INFO)  # a command says when it compiles
    try:
        status = build_app()(sys.argv[1:] or ["--help"], prog_name="relnav", standalone_mode=False)
    except (_UsageError, RelnavError, OSError) as error:
        print(f"relnav: {_one_line(error)}", file=sys.stderr)
        status = 2 if isinstance(error, _UsageError) else 1
    sys.exit(status)


def _one_line(error: Any) -> str:
    if isinstance(error, _UsageError):
        cause = " ".join(error.format_message().replace("Value error, ", "").split()).rstrip(".")
        command = error.ctx.command_path if error.ctx else "relnav"
        return f"{cause}{'' if cause.endswith('?') else '.'} See `{command} --help`."
    if isinstance(error, FileExistsError) and error.filename and os.path.isfile(error.filename):
        return f"{error.filename} is a file, where a folder is needed"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)


if __name__ == "__main__":
    main()
