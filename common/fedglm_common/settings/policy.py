"""A site's policy file. Whatever it does not allow is denied."""

from collections.abc import Collection
from dataclasses import asdict
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from fedglm_common.config import Document, Name, Section, load_document, parse_document
from fedglm_common.errors import OptionError
from fedglm_common.files import read_file
from fedglm_common.pki.identity import Identity, Role, check_fingerprint
from fedglm_common.ring.rules import NO_RULES, Rules

ANY = "*"
_DEFAULT = Rules()
Fingerprint = Annotated[str, AfterValidator(check_fingerprint)]


class Grant(Section):
    analyst: str
    dataset: str
    columns: list[str]
    #: From format 2, by column: the points at which it may be cut with no approval.
    cuts: dict[str, list[float]] = Field(default_factory=dict)


class RuleSettings(Section):
    model_config = ConfigDict(allow_inf_nan=True)  # `inf` turns an upper limit off; the bounds exclude NaN

    min_rows: int = Field(default=_DEFAULT.min_rows, ge=0, lt=2**31)
    min_count: int = Field(default=_DEFAULT.min_count, ge=0, lt=2**31)
    min_difference: int = Field(default=_DEFAULT.min_difference, ge=0, lt=2**31)
    min_effective_rows: float = Field(default=_DEFAULT.min_effective_rows, ge=0)
    every_site_contributes: bool = _DEFAULT.every_site_contributes
    max_levels: float = Field(default=_DEFAULT.max_levels, ge=0)
    max_level_share: float = Field(default=_DEFAULT.max_level_share, ge=0)
    max_coefficient_share: float = Field(default=_DEFAULT.max_coefficient_share, ge=0)
    max_leverage: float = Field(default=_DEFAULT.max_leverage, ge=0)

    def as_rules(self) -> Rules:
        return Rules(**self.model_dump())


class Budgets(Section):
    rounds_per_job: int = Field(default=500, ge=0)
    evaluations_per_job: int = Field(default=10_000, ge=0)
    jobs_per_analyst: int = Field(default=200, ge=0)
    days: float = Field(default=30, gt=0)


class Changeover(Section):
    """While the sites change their `partners` one by one, each still takes part in the ring as it was."""

    former_partners: list[str]
    #: The last day, in UTC.
    until: date

    @property
    def is_running(self) -> bool:
        return datetime.now(UTC).date() <= self.until


class Strictness(Section):
    """What format 2 adds."""

    approve_custom: bool = True
    max_findings: int = Field(default=3, ge=0)
    require_upgrades: bool = True
    #: Off unless it is written, since only a site with a hub can have it.
    sealed_only: bool = False


class Keys(Section):
    """By name, the fingerprint of the key that the custodian accepted. Its renewals are followed."""

    sites: dict[Name, Fingerprint] = Field(default_factory=dict)
    analysts: dict[Name, Fingerprint] = Field(default_factory=dict)


_AS_FORMAT_1 = Strictness(approve_custom=False, max_findings=0, require_upgrades=False)


class Policy(Document):
    FORMATS = (1, 2)

    partners: list[str] = Field(default_factory=list)
    min_sites: int = Field(default=3, ge=1)
    require_masking: bool = True
    require_approval: bool = False
    site_intercepts: bool = True
    site_estimates: bool = False
    allow: list[Grant] = Field(default_factory=list)
    #: By partner, that partner's name for each of our data sets, where it differs from ours.
    aliases: dict[str, dict[str, str]] = Field(default_factory=dict)
    rules: RuleSettings = RuleSettings()
    budgets: Budgets = Budgets()
    strict: Strictness = Strictness()
    changeover: Changeover | None = None
    #: At a site that has a hub.
    keys: Keys | None = None

    @model_validator(mode="after")
    def _within_its_format(self) -> Self:
        if self.format == 1 and ("strict" in self.model_fields_set or any(grant.cuts for grant in self.allow)):
            raise OptionError(
                "`[strict]` and `cuts` need format 2. Take them out, and run `fedglm-site upgrade-policy`."
            )
        return self

    @property
    def rings(self) -> list[list[str]]:
        """Each set of partners that a job may have today."""
        changeover = self.changeover
        return [self.partners, changeover.former_partners] if changeover and changeover.is_running else [self.partners]

    def is_enough(self, site: str, partners: Collection[str]) -> bool:
        """Whether a job of this site and those partners could meet `min_sites`."""
        return ANY in partners or len({site, *partners}) >= self.min_sites

    @property
    def pins(self) -> dict[Identity, str]:
        keys = self.keys or Keys()
        sites = {Identity(Role.SITE, name): key for name, key in keys.sites.items()}
        return sites | {Identity(Role.ANALYST, name): key for name, key in keys.analysts.items()}

    @property
    def strictness(self) -> Strictness:
        return self.strict if self.format > 1 else _AS_FORMAT_1


def load_policy(path: Path) -> Policy:
    return load_document(Policy, path, "policy")


class PolicyFile:
    """The policy as its file stands now. The file is read on every call, and parsed only when its bytes have changed.

    Its time of change would not do: two edits can share one.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._parsed: tuple[bytes, Policy] | None = None

    def current(self) -> Policy:
        content = read_file(self._path, "policy")
        parsed = self._parsed  # other threads may replace it
        if parsed is None or parsed[0] != content:
            parsed = content, parse_document(Policy, content, self._path, "policy")
            self._parsed = parsed
        return parsed[1]


def open_policy() -> Policy:
    """No rule at all. Only a sandbox is ever given this."""
    return Policy(
        partners=[ANY],
        min_sites=1,
        require_masking=False,
        site_estimates=True,
        allow=[Grant(analyst=ANY, dataset=ANY, columns=[ANY])],
        rules=RuleSettings(**asdict(NO_RULES)),
        budgets=Budgets(rounds_per_job=2**31, evaluations_per_job=2**31, jobs_per_analyst=2**31),
    )


def strict_policy() -> Policy:
    """Of a site that has a hub. It names no partner, and grants nothing."""
    return Policy(format=2, strict=Strictness(sealed_only=True))
