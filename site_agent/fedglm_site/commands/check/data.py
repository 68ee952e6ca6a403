"""How each column is read, and whether the policy fits the data."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from textwrap import fill

from fedglm_common.errors import nearest, printable
from fedglm_common.model.names import Header
from fedglm_common.process.findings import Finding, Level
from fedglm_common.settings.policy import ANY, Grant, Policy
from fedglm_site.commands.policy_upgrade import left_open
from fedglm_site.custody.enforcer import data_changes
from fedglm_site.custody.ledger import LEDGER, Ledger
from fedglm_site.custody.wording import change_counts
from fedglm_site.data.dataset import Dataset
from fedglm_site.disclosure.column_names import UNCONFIRMED
from fedglm_site.disclosure.profile import for_custodian
from fedglm_site.service.config import SiteConfig


def _line(text: str, level: Level = Level.OK) -> Finding:
    return Finding("data", level, f"  {text}")


def policy_gaps(policy: Policy, *, has_hub: bool) -> Iterator[Finding]:
    if gaps := left_open(policy, has_hub=has_hub):
        remedy = "`fedglm-site upgrade-policy` closes" if policy.format == 1 else "Its `[strict]` settings would close"
        lines = [f"The policy has format {policy.format}, and leaves this open. {remedy} it."]
        lines += [fill(gap, 100, initial_indent="  - ", subsequent_indent="    ") for gap in gaps]
        yield Finding("policy", Level.OK, "\n".join(lines))


def data_findings(config: SiteConfig, name: str, grants: Sequence[Grant]) -> Iterator[Finding]:
    yield Finding("data", Level.OK, f"Data set {name}")
    dataset = config.datasets[name].open()
    own = [grant for grant in grants if grant.dataset in (name, ANY)]
    yield from _column_findings(dataset, own)
    yield from _spelling_findings(dataset, name, own)
    if (config.state / LEDGER).exists():
        yield from _change_findings(config, dataset, name)


def _column_findings(dataset: Dataset, grants: Sequence[Grant]) -> Iterator[Finding]:
    columns = dataset.columns()
    named = [column for grant in grants for column in grant.columns]
    evident = dataset.source.names_are_evident()
    for grant in grants:
        allowed = "every column" if ANY in grant.columns else ", ".join(grant.columns) or "no column"
        yield _line(printable(f"Granted to {'any analyst' if grant.analyst == ANY else grant.analyst}: {allowed}"))
    granted = columns if ANY in named and evident else [own for own in map(Header(columns).find, named) if own]
    for text, at_fault in for_custodian(dataset, set(granted)):
        level = Level.WARNING if "WARNING: " in text else Level.OK
        yield _line(text, Level.FAULT if at_fault else level)
    if ANY in named and not evident:
        yield _line(UNCONFIRMED, Level.WARNING if granted else Level.FAULT)


def _spelling_findings(dataset: Dataset, name: str, grants: Sequence[Grant]) -> Iterator[Finding]:
    columns = dataset.columns()
    header = Header(columns)
    here = [grant for grant in grants if grant.dataset == name]
    for column in dict.fromkeys(column for grant in grants for column in grant.cuts if column not in columns):
        level = Level.FAULT if any(column in grant.cuts for grant in here) else Level.WARNING
        yield _line(f"the policy lists cuts of `{column}`, which is no column's name.{nearest(column, columns)}", level)
    for column in dict.fromkeys(each for grant in here for each in grant.columns if each not in (ANY, *columns)):
        if column == dataset.settings.patient:
            remark, level = "which is the `patient` column, and so is not served", Level.WARNING
        elif header.find(column):
            remark, level = "so analysts must spell it that way", Level.WARNING
        else:
            remark, level = "which the data does not have", Level.FAULT
        yield _line(f"the policy grants `{column}`, {remark}.{nearest(column, columns)}", level)


def _change_findings(config: SiteConfig, dataset: Dataset, name: str) -> Iterator[Finding]:
    staging = config.limits.capacity().staging
    with (
        closing(Ledger(config.state)) as ledger,
        data_changes(ledger, name).unaccepted_change(dataset, staging) as change,
    ):
        if change is None:
            return
    counts = change_counts(change.unaccepted, change.after.roster)
    if change.alarm:
        remedy = "Mend the export, or run `fedglm-site accept-change --anyway`."
        yield _line(printable(f"{change.alarm_for_custodian} {counts} {remedy}"), Level.FAULT)
    else:
        yield _line(f"The data has changed. {counts} If that holds up a job, run `fedglm-site accept-change`.")
