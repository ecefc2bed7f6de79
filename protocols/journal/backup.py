"""A copy of an output folder, taken while its daemon may be writing, on which a daemon can be started."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from relnav.models.errors import RelnavError
from relnav.protocols.journal.folder import OutputFolder, sync_directory
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.journal.solutions import SolutionStore


def back_up(source: Path, target: Path) -> None:
    """The copy appears whole or not at all. Whatever is copied follows from something that is copied after it."""
    folder = OutputFolder(source)
    JournalReader(source).close()
    if target.exists() or target.resolve().is_relative_to(source.resolve()):
        raise RelnavError(f"{target} exists or lies inside {source}: name a new folder elsewhere")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as staging:
        copy = OutputFolder(Path(staging, "copy"))
        copy.path.mkdir()
        for path in sorted(folder.outputs(), key=lambda path: path != folder.checkpoints):
            if ".sqlite" not in path.name:
                _copy(path, copy.path / path.name)
        if folder.solutions.exists():
            with SolutionStore(folder.solutions) as solutions:
                solutions.copy_to(copy.solutions)
        with JournalReader(source) as journal:
            journal.copy_to(copy.journal)
        sync_directory(copy.path)
        copy.path.rename(target)
    sync_directory(target.parent)


def _copy(source: Path, target: Path) -> bool:
    """False if the daemon has removed it meanwhile. Hidden files are unfinished ones, and locks."""
    with suppress(FileNotFoundError):
        if source.is_dir():
            names = [name for name in os.listdir(source) if not name.startswith(".")]
            target.mkdir()
            if not all([_copy(source / name, target / name) for name in names]) and not source.exists():
                shutil.rmtree(target)  # a product is kept whole or not at all
                return False
            sync_directory(target)
        else:
            with open(shutil.copy2(source, target), "rb") as file:
                os.fsync(file.fileno())
        return True
    return False
