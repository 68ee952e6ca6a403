"""The options that say where the rows are and where the answer goes. None changes a figure."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from fedglm._options import checks, forms
from fedglm._options.checks import unless_none
from fedglm._options.option import option
from fedglm._options.topics import ANALYSES, FITTING, INFERENCE, RUNNING, SITES

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Run:
    """Where the rows are, and where the answer goes."""

    data: object = option(
        SITES,
        forms.TABLES,
        metavar="FILE",
        help="Data of your own, one file a site. In Python a site may also be a data frame or a dict of columns.",
        check=checks.as_given,
    )
    federation: FilePath | None = option(
        SITES,
        forms.PATH,
        metavar="FILE",
        help="The file that lists running site agents, in place of data. The default is the one that you joined.",
        check=unless_none(checks.path_of("a federation file")),
    )
    read: object = option(
        SITES,
        forms.SETTINGS,
        metavar="KEY=VALUE",
        help="How to read your own data, as in decimal=, or missing.age=[999] or filter.age.min=18.",
        check=checks.as_given,
    )
    json: FilePath | None = option(
        RUNNING,
        forms.PATH_OR_DASH,
        metavar="FILE|-",
        help="Write the result as JSON; - prints it alone.",
        check=checks.as_given,
        only_for=(*ANALYSES, "describe"),
    )
    report: FilePath | None = option(
        RUNNING,
        forms.PATH,
        metavar="FILE",
        help="Write a report, as one HTML file. A name that ends in .docx gets its tables, for Word.",
        check=checks.as_given,
        only_for=(*INFERENCE.commands, "summarise", "survival", "validate"),
    )
    labels: Mapping[str, str] = option(
        RUNNING,
        forms.NAMED_TEXTS,
        metavar="NAME=TEXT",
        help="A name in reports for a variable, level or condition, as in age=Age, cp[1]=Typical or subset[1]=Adults.",
        check=checks.labels,
        only_for=ANALYSES,
    )
    checkpoint: FilePath | None = option(
        RUNNING,
        forms.PATH,
        metavar="FILE",
        help="Where to keep the rounds so far. A federation's fit keeps them in your home by default.",
        check=unless_none(checks.path_of("a file")),
    )
    resume: bool = option(
        RUNNING,
        forms.SWITCH,
        help="Go on from the checkpoint that the same command left; or take up the job that it left with a hub.",
        check=checks.switch,
        default=False,
        only_for=(*FITTING, "study"),
    )
    detach: bool = option(
        RUNNING,
        forms.SWITCH,
        help="Leave the job with the hub, and return at once. `fedglm jobs` has its result later.",
        check=checks.switch,
        default=False,
        only_for=(*ANALYSES, "study"),
    )
    progress: bool = option(
        RUNNING,
        forms.SWITCH,
        help="Show progress on standard error. It is on for the command, and off in Python.",
        check=checks.switch,
        default=False,
        flag_default=True,
        only_for=(*ANALYSES, "study"),
    )
