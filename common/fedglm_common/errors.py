"""Errors that users are meant to read. Each names a cause and a remedy, and holds no data value."""

import difflib
from collections.abc import Iterable, Mapping

#: How a verdict on the total begins. The last site gives it for all, and is not its subject.
ALL_SITES = "All sites together: "


def from_site(site: str, message: str) -> str:
    return message if message.startswith(ALL_SITES) else f"Site {site}: {message}"


class FedGLMError(Exception):
    """Base of every error that fedglm raises. Its `exit_status` is the one that the command would give."""

    exit_status = 2

    def __init__(self, message: str, *, private: str = "", site: str = "") -> None:
        super().__init__(message)
        #: The site that the message begins by naming, if it does.
        self.site = site
        #: Detail for the owner of the data alone, such as a path or a row number. It never goes on the wire.
        self.private = private

    def naming(self, site: str) -> str:
        """The message, with the site's name before it unless it has that, or is about all the sites."""
        return str(self) if self.site == site else from_site(site, str(self))

    def with_private(self) -> str:
        return f"{self} ({self.private})" if self.private else str(self)


class FormulaError(FedGLMError):
    """The formula is outside the grammar, or names something that does not exist."""


class OptionError(FedGLMError):
    """An option, a configuration file or a certificate file is unusable."""


class DataError(FedGLMError):
    """The data cannot be read, or does not suit the model."""

    #: The cell at fault, which only `fedglm-site check` shows. It is in no message and no log.
    cell = ""


class MessageError(FedGLMError):
    """A message from another party is malformed or out of turn."""


class RefusedError(FedGLMError):
    """A site's policy or a certificate check said no."""

    exit_status = 4
    #: The policy's setting that refused, if one did.
    rule = ""
    #: Ways through: each is some flags to add to the same command.
    further_flags: tuple[tuple[str, ...], ...] = ()


class UnreachableError(FedGLMError):
    """A site did not answer, or could not carry on."""

    exit_status = 5


class TransientError(UnreachableError):
    """A connection failed, or a site is restarting. The same call may work later."""


class JobLostError(TransientError):
    """A site no longer has the job. A new one can take its place."""


class Terminated(KeyboardInterrupt):
    """SIGTERM. A command cleans up as after Ctrl-C, but nobody at a keyboard has asked for its job to end."""


class FedGLMWarning(UserWarning):
    """Something to know before trusting a result. The same text is in the result's `warnings`."""


def refusal(rule: str, explanation: str) -> RefusedError:
    error = RefusedError(f"Refused by the policy's `{rule}`. {explanation}")
    error.rule = rule
    return error


def concentration_refusal() -> RefusedError:
    return refusal(
        "min_effective_rows",
        "The fit puts nearly all its weight on a few rows. Check the weights and the offset; for separated "
        "data, use `--method mean`.",
    )


def unchecked_refusal() -> RefusedError:
    return RefusedError("The job has not passed the disclosure checks that this call needs.")


def overflow_error() -> DataError:
    return DataError("Sums of the model's columns overflow. Divide the largest by a power of ten.")


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or nothing if none is close."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean `{folded[close[0]]}`?" if close else ""


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a sentence, cut short if there are many."""
    quoted = [f"`{name}`" for name in names]
    rest = len(quoted) - most
    return ", ".join(quoted[:most]) + (f" and {rest} more" if rest > 0 else "")


def comma_separated(names: Iterable[str]) -> str:
    """All of them. One that has a comma itself is quoted."""
    return ", ".join(f'"{name}"' if "," in name else name for name in names)


def by_site(messages: Mapping[str, Iterable[str]]) -> list[str]:
    """Each message once, after the names of the sites that gave it."""
    sites: dict[str, dict[str, None]] = {}
    for site, own in messages.items():
        for message in own:
            sites.setdefault(message, {})[site] = None
    return [f"Site {', '.join(names)}: {message}" for message, names in sites.items()]


_TYPOGRAPHY = "\u00a0\u2009\u202f\u200c\u200d"  # the spaces before a unit, and the joiners of Persian and Indic words


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file or a peer cannot drive a terminal."""
    return "".join(c if c.isprintable() or c in _TYPOGRAPHY else c.encode("unicode_escape").decode() for c in text)
