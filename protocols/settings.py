"""The tables of a mission file that say how the service runs. Every key has a default."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from relnav.protocols.wire.decisions import DEFAULT_REACH_S

Endpoint = Annotated[str, StringConstraints(pattern=r"^(tcp|ipc)://\S+$")]
PublicKey = Annotated[str, StringConstraints(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class DaemonSettings(_Table):
    ingest: Endpoint = "tcp://127.0.0.1:5570"
    publish: Endpoint = "tcp://127.0.0.1:5571"
    control: Endpoint = "tcp://127.0.0.1:5572"
    metrics: str = Field(default="127.0.0.1:9570", pattern=r"^(\S+:\d{1,5})?$")  # empty: no HTTP server
    subscribe: tuple[Endpoint, ...] = ()  # PUB sockets to take messages from, beside the ingest socket
    watch_folder: str | None = None  # relative to the mission file; GPS products and burns dropped there are read

    wait_s: float = Field(default=5.0, gt=0, le=86_400)  # by the wall clock, for a feed that is late
    max_coast_s: float = Field(default=21_600.0, ge=60, le=172_800)  # a longer gap gets no rows and a cold start
    revision_reach_s: float = Field(default=DEFAULT_REACH_S, ge=0, le=2_592_000)  # in data time; 0 for no revisions
    revision_settle_s: float = Field(default=1.0, ge=0, le=60)  # by the wall clock, for late data to stop coming
    max_messages_per_s: int = Field(default=50_000, ge=1)
    checkpoint_epochs: int = Field(default=1000, ge=1)
    min_free_mb: float = Field(default=100.0, ge=0)  # with less free disk, nothing more is acknowledged

    secret_key_file: str | None = None  # relative to the mission file; turns CURVE on for every socket
    feed_keys: tuple[PublicKey, ...] = ()
    read_keys: tuple[PublicKey, ...] = ()
    command_keys: tuple[PublicKey, ...] = ()
    allow_unauthenticated: bool = False


class ProductSettings(_Table):
    """An arc covers one period and half of the overlap on either side."""

    enabled: bool = True
    period_s: float = Field(default=86_400.0, ge=600, le=604_800)
    overlap_s: float = Field(default=10_800.0, ge=120, le=172_800)
    after_burn_s: float = Field(default=5400.0, gt=0, le=604_800)
    settle_s: float = Field(default=15.0, ge=0, le=3600)  # by the wall clock, for late data to stop coming
    timeout_s: float = Field(default=1800.0, gt=0)
    retries: int = Field(default=2, ge=0)
    keep_versions: int = Field(default=5, ge=1)  # of each arc
    ambiguity_scheme: Literal["sliding-batch", "wide-narrow-lane"] = "sliding-batch"
    dummy_maneuvers: bool = False


class PredictionSettings(_Table):
    enabled: bool = True
    interval_s: float = Field(default=900.0, ge=10, le=604_800)  # in data time
    horizon_s: float = Field(default=86_400.0, ge=600, le=604_800)
    keep_out_m: float = Field(default=100.0, ge=0, le=1e8)  # between centres of mass


class ValidationSettings(_Table):
    window_s: float = Field(default=6000.0, gt=0, le=86_400)  # of the trailing mean


class RetentionSettings(_Table):
    """Neither limit removes data that no final product covers."""

    max_age_days: float = Field(default=30.0, gt=0)  # in data time
    max_size_gb: float = Field(default=20.0, gt=0)


class Settings(_Table):
    daemon: DaemonSettings = Field(default_factory=DaemonSettings)
    products: ProductSettings = Field(default_factory=ProductSettings)
    prediction: PredictionSettings = Field(default_factory=PredictionSettings)
    validation: ValidationSettings = Field(default_factory=ValidationSettings)
    retention: RetentionSettings = Field(default_factory=RetentionSettings)
