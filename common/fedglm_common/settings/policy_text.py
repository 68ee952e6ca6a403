"""A policy as a file, with a comment on each setting."""

import re
from collections.abc import Sequence

import tomli_w

from fedglm_common.settings.policy import Policy, Strictness

_HEAD = """\
# This site's policy. Whatever it does not allow is denied. It is read again whenever it changes, and it is
# checked on every round of every job.
"""
_COMMENTS = {
    "partners": "The other sites of every job: exactly these, so that no fit without one can be subtracted\n"
    "from a fit with it.",
    "min_sites": "With two sites, each could work out the other's summary from the total.",
    "require_masking": "Without masks, the next site of the ring reads this site's summary.",
    "require_approval": "If true, each new model waits for `fedglm-site approve`.",
    "site_intercepts": "Whether a model may have site(). That shows this site's rows, events and column sums.\n"
    "A hostile analyst could also use it to read this site's whole summary.",
    "site_estimates": "Whether this site's own summary may be read: a fit of this site alone, an interaction with\n"
    "site(), or errors clustered by site. It waives `partners`, `min_sites` and `require_masking` for such a fit.\n"
    "Agree on it with the partners: if all but one allow it, that one's summary follows by subtraction.",
    "evaluations_per_job": "One round can carry many sets of coefficients. Profiling takes about 50 for each one.",
    "allow": 'Who may use what. Repeat the block for each grant. "*" stands for any.',
    "rules": "Under the masked ring these are judged on the rows of all sites together, by the strictest value of\n"
    "any site. Under the qr ring they are judged on this site's own rows.",
    "min_rows": "The fewest rows in a model.",
    "min_count": "The fewest rows behind a response class, a level or a design column. Zero rows is always allowed.",
    "min_difference": "The fewest rows by which a job may differ from an earlier job. The same rows are allowed.",
    "min_effective_rows": "The fewest rows over which a round's weights must be spread.",
    "every_site_contributes": "Whether every site must have a usable row, so that none drops out of the total.",
    "max_levels": "The most levels of a categorical variable.",
    "max_level_share": "A variable with more levels than this share of the rows is taken for an identifier.",
    "max_coefficient_share": "The most coefficients, as a share of the rows.",
    "max_leverage": "How nearly a combination of the model's columns may single out one row (1 is exactly).\n"
    "It also holds for a job's columns together with those of earlier jobs.",
    "budgets": "These are kept in the ledger, and survive a restart.",
    "rounds_per_job": "A fit usually takes 10 to 50 rounds.",
    "jobs_per_analyst": "Jobs that one analyst may open within the last `days` days.",
    "changeover": "Jobs with the former partners are allowed too, up to and including this day.",
    "strict": "These look at what is asked, and never at the data.",
    "approve_custom": "Whether a variable or a filter that could describe one patient waits for approval.\n"
    "A grant can list cut points that need no approval, as in cuts = { age = [50, 65] }.",
    "max_findings": "An analyst is suspended once so many jobs would have singled out a patient. 0 is never.",
    "require_upgrades": "Whether the analyst and all the partners must be new enough to enforce every rule.",
    "sealed_only": "Whether every job must be run by the hub, so that no analyst chooses or sees a round.",
    "keys": "The members whose keys were accepted, with `fedglm-site accept`. Take a line out to withdraw that.",
}


def _comment(key: str) -> str:
    return "".join(f"# {line}\n" for line in _COMMENTS[key].split("\n")) if key in _COMMENTS else ""


def _settings(table: dict[str, object], between: str) -> str:
    return between.join(_comment(key) + tomli_w.dumps({key: value}) for key, value in table.items())


def _section(key: str, table: dict[str, object]) -> str:
    return f"{_comment(key)}[{key}]\n{_settings(table, '')}"


def _grant(grant: dict[str, object]) -> str:
    cuts = grant.pop("cuts")
    points = f"[allow.cuts]\n{tomli_w.dumps(cuts)}" if isinstance(cuts, dict) and cuts else ""
    return f"[[allow]]\n{tomli_w.dumps(grant)}{points}"


def policy_text(policy: Policy) -> str:
    table = policy.model_dump(exclude={"strict"} if policy.format == 1 else None, exclude_none=True)
    grants: Sequence[dict[str, object]] = table.pop("allow")
    example = '# [[allow]]\n# analyst = "NAME"\n# dataset = "NAME"\n# columns = ["died", "age"]\n'
    allow = "\n".join(map(_grant, grants)) or example
    names = table.pop("aliases")
    aliases = tomli_w.dumps({"aliases": names}) if names else ""
    sections = [_section(key, table.pop(key)) for key in ("rules", "budgets", "strict", "changeover") if key in table]
    if "keys" in table:
        sections.append(_comment("keys") + tomli_w.dumps({"keys": table.pop("keys")}))
    return "\n".join(filter(None, [_HEAD, _settings(table, "\n"), _comment("allow") + allow, aliases, *sections]))


def upgraded(text: str, strictness: Strictness) -> str:
    """The text of a policy of format 1, as one of format 2. Every other line and comment stays."""
    newline = "\r\n" if "\r\n" in text else "\n"
    text, count = re.subn(r"""(?m)^(\s*["']?format["']?\s*=\s*)[^\s#]+""", r"\g<1>2", text, count=1)
    head = "" if count else f"format = 2{newline}"
    added = "\n\n" + _section("strict", strictness.model_dump())
    return head + text.rstrip() + added.replace("\n", newline)
