"""The products in an output folder. Each version of an arc is a folder that appears whole and never changes."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from relnav.models.errors import RelnavError
from relnav.models.time import from_iso, to_iso
from relnav.protocols.journal.folder import sync_directory

FORMAT = 1
DESCRIPTION = "product.json"
_NAME = re.compile(r"(\d{8}T\d{6})-v([1-9]\d*)")
_UNFINISHED = ".unfinished-"

Burn = dict[str, Any]  # a row of maneuvers.csv


@dataclass(frozen=True, slots=True)
class Product:
    arc: str  # see `arc_name`
    version: int
    first_ns: int  # of its rows
    last_ns: int
    reason: str
    software: str
    formation: dict[str, Any]
    settings: dict[str, Any]
    inputs: dict[str, Any]
    figures: dict[str, Any]
    checks: dict[str, dict[str, Any]]  # by deputy: the figures that do not add up from arc to arc
    maneuvers: list[Burn]
    warnings: list[str]
    ephemeris_source: str = ""  # of most of its rows; the first release did not say
    provisional: bool = False  # some rows rest on less than observed orbits
    drag_changes: list[dict[str, Any]] = field(default_factory=list)
    antennas: dict[str, dict[str, Any]] = field(default_factory=dict)  # by deputy
    lessons_sha256: str = ""  # of what it teaches later arcs about the antennas, if anything

    @property
    def name(self) -> str:
        return f"{self.arc}-v{self.version}"


def arc_name(start_ns: int) -> str:
    return re.sub("[-:]", "", to_iso(start_ns)[:19])


def period_start_ns(arc: str) -> int:
    return from_iso(f"{arc[:4]}-{arc[4:6]}-{arc[6:11]}:{arc[11:13]}:{arc[13:]}")


class Catalogue:
    def __init__(self, path: Path) -> None:
        self.path = path

    def latest(self, arc: str) -> Product | None:
        versions = self._versions().get(arc)
        return self._read(arc, versions[-1]) if versions else None

    def teachers(self, arcs: Iterable[str]) -> list[Product]:
        """The latest version of each of these arcs, if it has lessons."""
        versions = self._versions()
        latest = (self._read(arc, versions[arc][-1]) for arc in arcs if arc in versions)
        return [product for product in latest if product and product.lessons_sha256]

    def next_version(self, arc: str) -> int:
        return self._versions().get(arc, [0])[-1] + 1

    def in_force(self) -> list[Product]:
        """The latest version of each arc in time order, less those whose rows another arc holds as well."""
        latest = filter(None, (self._read(arc, versions[-1]) for arc, versions in self._versions().items()))
        products: list[Product] = []
        for product in sorted(latest, key=lambda product: (product.first_ns, -product.last_ns, product.arc)):
            if not products or product.last_ns > products[-1].last_ns:
                products.append(product)
        return products

    @contextmanager
    def publishing(self, product: Product) -> Iterator[Path]:
        """Yields a hidden folder to fill, which gets the product's name once all of it is on disk."""
        staging = self.path / f"{_UNFINISHED}{uuid.uuid4().hex}"
        staging.mkdir(parents=True)
        try:
            yield staging
            heading = {"format": FORMAT, "first": to_iso(product.first_ns), "last": to_iso(product.last_ns)}
            (staging / DESCRIPTION).write_text(json.dumps(heading | asdict(product), indent=1, allow_nan=False) + "\n")
            for path in staging.iterdir():
                with open(path, "rb") as file:
                    os.fsync(file.fileno())
            sync_directory(staging)
            staging.rename(self.path / product.name)
            sync_directory(self.path)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def prune(self, arc: str, keep_versions: int) -> None:
        for version in self._versions().get(arc, [])[:-keep_versions]:
            shutil.rmtree((self.path / f"{arc}-v{version}").rename(self.path / f"{_UNFINISHED}{uuid.uuid4().hex}"))

    def remove_unfinished(self) -> None:
        """What killed workers left. No worker may be running."""
        for path in self.path.glob(f"{_UNFINISHED}*"):
            shutil.rmtree(path, ignore_errors=True)

    def _versions(self) -> dict[str, list[int]]:
        names = os.listdir(self.path) if self.path.is_dir() else []
        versions: dict[str, list[int]] = {}
        for arc, version in sorted((found[1], int(found[2])) for found in map(_NAME.fullmatch, names) if found):
            versions.setdefault(arc, []).append(version)
        return versions

    def _read(self, arc: str, version: int) -> Product | None:
        """A damaged description counts as no product, so that the arc is made again."""
        path = self.path / f"{arc}-v{version}" / DESCRIPTION
        try:
            content = json.loads(path.read_bytes())
            if content["format"] != FORMAT:
                raise RelnavError(f"{path} is in format {content['format']!r}, not {FORMAT}: use a newer relnav")
            values = {each.name: content[each.name] for each in fields(Product) if each.name in content}
            return replace(Product(**values), arc=arc, version=version)
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
