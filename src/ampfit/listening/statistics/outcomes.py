"""What an analysis found: the shape of listening/results.json. Intervals are two-sided, at 95%."""

from pydantic import Field

from ampfit.listening.key import Record

ALPHA = 0.05


class Proportion(Record):
    count: int
    total: int
    share: float
    low: float
    high: float


class Mean(Record):
    listeners: int
    mean: float
    low: float | None  # None with one listener, or when all gave the same
    high: float | None


class Comparison(Record):
    first: str
    second: str
    difference: Mean  # first minus second, within each listener
    p: float
    p_holm: float


class Ratings(Record):
    means: dict[str, Mean]  # by condition
    comparisons: tuple[Comparison, ...]


class Identification(Record):
    found: Proportion
    chance: float
    p: float  # one-sided
    picks: dict[str, int]


class Discrimination(Record):
    listeners: int
    right: Proportion
    p: float  # one-sided
    p_holm: float
    listeners_above_chance: int  # each by their own exact test, corrected for the number of such tests


class CaptureOutcome(Record):
    simulated: bool
    run_keys: dict[str, str]
    listeners: int
    identification: Identification | None
    noticed: Proportion | None
    quality: Ratings | None
    mushra: Ratings | None
    abx: dict[str, Discrimination]  # by model
    esrs: dict[str, float] = Field(default_factory=dict)  # on the test part, of the weights that were heard


class Exclusion(Record):
    listener: str
    reason: str


class Correlation(Record):
    rating: str
    metric: str
    models: int
    rho: float
    p: float
    p_holm: float


class PackageOutcome(Record):
    package: str
    listeners: dict[str, int]  # by the way they answered
    captures: dict[str, CaptureOutcome]
    screened_out: tuple[Exclusion, ...]
    correlations: tuple[Correlation, ...]
    notes: tuple[str, ...]


class Results(Record):
    packages: tuple[PackageOutcome, ...]
