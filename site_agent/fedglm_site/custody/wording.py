"""Requests as a custodian reads them, and the hashes that name them."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from fedglm_common.digest import digest
from fedglm_common.errors import printable
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.wording import criteria_in_words, in_words, quoted, study_in_words
from fedglm_common.ring.job import Job
from fedglm_common.ring.study import Study
from fedglm_site.data.identity.roster import Roster
from fedglm_site.data.identity.row_sets import RowSet

#: Each one's name and data set.
Sites = Sequence[tuple[str, str]]
_ONLY_THE_TOTAL = "Only the total over all sites is readable"
_MOST_ROWS_LISTED = 30


def request_hash(*subject: object) -> str:
    return digest(*subject)[:16].hex()


def analysis_hash(analyst: str, analysis: Analysis, sites: Sites, *, masked: bool) -> str:
    """All that a custodian approves. Running the same job again gives the same hash, in a study or by itself."""
    return request_hash("fedglm approval 1", analyst, analysis, sites, masked)


def sites_of(job: Job) -> Sites:
    return [(participant.name, participant.dataset) for participant in job.participants]


def job_hash(analyst: str, job: Job) -> str:
    return analysis_hash(analyst, job.approved_as, sites_of(job), masked=job.masked)


def _sites(sites: Sites) -> str:
    return "Sites: " + ", ".join(f"{quoted(name)} (data set {quoted(dataset)})" for name, dataset in sites) + "."


def _readable(analysis: Analysis, sites: Sites, *, masked: bool) -> str:
    if len(sites) == 1:
        return "The analyst reads this site's own summary."
    ring = _ONLY_THE_TOTAL if masked else "The next site reads each site's summary"
    return ring + (", but the terms with the site show sums of this site alone." if analysis.site_terms else ".")


def job_in_words(job: Job) -> str:
    sites = sites_of(job)
    return f"{in_words(job.model)} {_sites(sites)} {_readable(job.model, sites, masked=job.masked)}"


def _purpose(text: str) -> str:
    return (
        f"Its purpose, in the analyst's words, is {quoted(' '.join(text.split()))}." if text else "No purpose is given."
    )


def _covered(what: str, custom: Collection[object]) -> str:
    text = (
        f"Approval lets this analyst run {what} again, on later data too: by any method, with any of its terms left "
        "out, and with its Table 1, marginal effects and checks of fit. The rules and the budgets still hold."
    )
    return f"{text} Its custom variables and filters may then be used in other jobs too." if custom else text


def job_request_in_words(job: Job, custom: Collection[object]) -> str:
    """`custom` are the variables that would join the analyst's vocabulary."""
    return "\n".join([job_in_words(replace(job, model=job.approved_as)), _purpose(job.purpose), _covered("it", custom)])


def request_in_words(study: Study, places: Sequence[int], custom: Collection[object]) -> str:
    """A line for the study, and one for each analysis that is asked for."""
    asked = [study.analyses[place] for place in places]
    head = [f"The study {quoted(study.title)}.", _purpose(study.purpose)]
    if len(asked) < len(study.analyses):
        head.append("Its other parts are approved already or need no approval, and are not shown.")
    shared, *lines = study_in_words([(each.name, each.analysis) for each in asked], study.cohort)
    readable = dict.fromkeys(_readable(each.analysis, study.sites, masked=each.masked) for each in asked)
    # Any other sentence is a warning, which this one must not seem to take back.
    warnings = [text for text in readable if text != f"{_ONLY_THE_TOTAL}."] or list(readable)
    return "\n".join(
        map(
            printable,
            [" ".join([*head, shared, _sites(study.sites), *warnings]), *lines, _covered("each analysis", custom)],
        )
    )


def _risk(dataset: str, rows: RowSet, roster: Roster) -> str:
    places = roster.places(rows)
    where = ", ".join(map(str, places[:_MOST_ROWS_LISTED])) + " and more" * (len(places) > _MOST_ROWS_LISTED)
    read = f"data set {quoted(dataset)} as read on {datetime.now(UTC):%Y-%m-%d}"
    return f"A risk to {roster.count(rows)} of your patients, in {read}, at data row {where}."


def _arose(job: Job) -> str:
    asked = f"the study {quoted(job.study.title)}" if job.study else f"this job: {in_words(job.model)}"
    return f"It arose in {asked.removesuffix('.')}. {_purpose(job.study.purpose if job.study else job.purpose)}"


def exposure_in_words(job: Job, dataset: str, rows: RowSet, roster: Roster) -> str:
    return (
        f"{_risk(dataset, rows, roster)} Two analyses would differ by these patients and next to no others. If you "
        "approve, this analyst could work out their values in every column that you grant, now and in later jobs. If "
        f"you do nothing, the analyst can go on with a few rows fewer. {_arose(job)}"
    )


def finding_in_words(
    job: Job, dataset: str, rows: RowSet, roster: Roster, labels: Sequence[str], *, is_of_cohorts: bool
) -> str:
    own, *earlier = map(printable, labels)
    cause = "An outlying value can do that by chance, and so can a formula that was written to."
    if is_of_cohorts:
        cause = "They stand out among the patients by whom two cohorts differ, which often happens by chance."
    lines = [
        f"{_risk(dataset, rows, roster)} A job, together with what has been released before, would single them out. "
        f"{cause} If you approve, this "
        "analyst could work out their values in every column that you grant, and the memory may no longer guard them "
        "against other analysts. If you do nothing, the job does not run.",
        f"It arose in this job: {in_words(job.model)}",
        _purpose(job.study.purpose if job.study else job.purpose),
        f"The variable that does most, by the analyst's name for it: {own}",
    ]
    return "\n".join(lines + [f"Set against: {label}" for label in earlier])


def change_counts(changed: RowSet, roster: Roster) -> str:
    text = f"Rows gone: {len(changed - roster.present):,}. Rows new: {len(changed & roster.present):,}."
    text += f" Patients concerned: {roster.count(changed):,}." if roster.names_patients else ""
    return f"{text} It now has {len(roster.present):,} rows."


def change_in_words(dataset: str, changed: RowSet, roster: Roster, alarm: str) -> str:
    counts = change_counts(changed, roster)
    risk = (
        "A corrected row counts as one gone and one new. Once you accept the change, an analyst who has a result from "
        "before could compare it with one from now, and so learn the values of the patients who changed, if they "
        "are few."
    )
    return " ".join(filter(None, [f"A change of data set {quoted(dataset)}.", alarm, counts, risk]))


def membership_in_words(exposed: str, site: str, sites: Sites, *, was_set_back: bool) -> str:
    if exposed == site and was_set_back:
        return (
            "The other sites remember jobs that yours does not, since its state was restored or lost. If you approve, "
            "new jobs run without being compared with those. And if any of them ran without your site, an analyst "
            f"could repeat it and subtract, and so read your site's own summary. {_sites(sites)}"
        )
    if exposed == site:
        return (
            "The other sites have run jobs without yours. If you approve, an analyst could repeat such a job and "
            "subtract, and so read your site's own summary: its rows, its events and its sums, as with "
            f"`site_estimates`. {_sites(sites)}"
        )
    return (
        f"Site {quoted(exposed)} took part in earlier jobs, and is now left out. If you approve, an analyst could "
        "repeat such a job and subtract, and so read that site's own summary. The risk is to its patients and not to "
        f"yours, so approve only once its custodian has agreed. {_sites(sites)}"
    )


def forgetting_in_words(dataset: str, columns: int, days: float) -> str:
    return (
        f"The memory of data set {quoted(dataset)} is full, and no job can run. If you approve, it forgets the oldest "
        f"{columns:,} released columns, some from the last {days:g} days. Later jobs will not be compared with those. "
        "Very wide models fill it, and so could an analyst who wants an earlier job forgotten."
    )


def absence_in_words(job: Job, cause: Analysis) -> str:
    """`cause` is the job's analysis, or those of its criteria that leave no row."""
    jobs = f"this job: {in_words(cause)}"
    if cause != job.approved_as:
        jobs = f"any job that begins with these criteria: {criteria_in_words(cause.subset)}."
    return (
        "A job in which your site has no usable row. If you approve, the analyst could work out your site's own "
        f"totals, by comparing it with a job that has your rows. You would be approving that for {jobs} "
        + _sites(sites_of(job))
    )
