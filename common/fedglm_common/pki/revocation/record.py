"""All that a member has seen of one authority's lists. Revocations only accumulate; the newest lists give the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from cryptography import x509

from fedglm_common.errors import RefusedError
from fedglm_common.pki.certificates import name_of, short_serial
from fedglm_common.pki.revocation.lists import RevocationList

_NEVER = datetime.max.replace(tzinfo=UTC)
#: The part of a list's life in which its end is foretold.
_NOTICE_SHARE = 0.1
_MOST_SHOWN = 3
_LAPSE_REMEDY = "Whoever reports this must install its newest, or set `tls.grace_days`"


@dataclass(frozen=True)
class Record:
    revoked: Mapping[int, datetime] = field(default_factory=dict)
    #: For each scope, the newest complete list and the newest delta list.
    lists: tuple[RevocationList, ...] = ()

    @classmethod
    def of(cls, found: RevocationList) -> "Record":
        return cls(found.revoked, (found,))

    def __or__(self, other: "Record") -> "Record":
        newest: list[RevocationList] = []
        for each in sorted([*self.lists, *other.lists], key=lambda each: each.age, reverse=True):
            if not any(map(each.is_like, newest)):
                newest.append(each)
        return Record({**other.revoked, **self.revoked}, tuple(newest))

    @property
    def made(self) -> datetime:
        return max(each.made for each in self.lists)

    def _complete(self) -> list[RevocationList]:
        return [each for each in self.lists if each.base is None]

    def _delta(self, complete: RevocationList) -> RevocationList | None:
        """The one that has come since, if any."""
        later = (each for each in self.lists if each.base is not None and each.number > complete.number)
        return next((each for each in later if each.scope == complete.scope), None)

    def _lapses(self, complete: RevocationList) -> datetime:
        """A delta list that fits the complete one extends its life."""
        delta = self._delta(complete)
        return max(complete.lapses or _NEVER, (delta or complete).lapses or _NEVER)

    def _holds(self) -> dict[int, datetime]:
        holds: dict[int, datetime] = {}
        for complete in self._complete():
            delta = self._delta(complete) or complete
            holds |= {key: date for key, date in (complete.held | delta.held).items() if key not in delta.released}
        return holds

    def check(self, certificate: x509.Certificate, what: str) -> None:
        serial = certificate.serial_number
        if date := self.revoked.get(serial):
            raise RefusedError(f"{what} was revoked on {date:%Y-%m-%d}. Ask the federation's operator.")
        if date := self._holds().get(serial):
            raise RefusedError(f"{what} was put on hold on {date:%Y-%m-%d}. Ask the authority that signed it.")

    def doubt(self, name: x509.Name, lists: Sequence[RevocationList], grace: timedelta) -> str:
        """Why none of these lists can show that a certificate is still unrevoked. Nothing if one can."""
        issuer = f"`{name_of(name)}`"
        doubt = f"there is only a delta list of {issuer}. Install the complete list too"
        for complete in self._complete():
            delta = self._delta(complete)
            if complete not in lists:
                continue
            if delta and (delta.base or 0) > complete.number:
                doubt = f"the delta list of {issuer} needs the complete list number {delta.base} or later. Install that"
            elif datetime.now(UTC) - grace > self._lapses(complete):
                when = f"{self._lapses(complete):%Y-%m-%d}"
                doubt = f"the revocation list of {issuer} lapsed on {when}. {_LAPSE_REMEDY}"
            else:
                return ""
        return doubt

    def notices(self, authority: x509.Certificate) -> Iterator[str]:
        now = datetime.now(UTC)
        for complete in self._complete():
            end = self._lapses(complete)
            if not _is_lasting(complete, authority) and end - now < _NOTICE_SHARE * (end - self.made):
                yield (
                    f"The revocation list of `{name_of(authority.subject)}` {'lapses' if end > now else 'lapsed'} on "
                    f"{end:%Y-%m-%d}. Install its newest."
                )

    def losses(self, known: "Record", authority: x509.Certificate) -> Iterator[str]:
        """What this record, of the files as they stand, lacks of the one that was known before."""
        start = f"The revocation list of `{name_of(authority.subject)}`"
        if known.lists and not self.lists:
            yield f"{start} is no longer in any file. That of {known.made:%Y-%m-%d} still applies. Install its newest."
        for own in self._complete():
            before = next(filter(own.is_like, known.lists), own)
            # A list that lapses may drop the certificates that have expired, so that is told once and not for ever.
            expected = known.revoked if _is_lasting(own, authority) else before.revoked
            dropped = sorted(expected.keys() - self.revoked.keys())
            serials = ", ".join(map(short_serial, dropped[:_MOST_SHOWN])) + ", ..." * (len(dropped) > _MOST_SHOWN)
            drops = f"drops revocations that were seen here (serial {serials}). They still apply"
            if own.age < before.age:
                harm = f"It {drops}" if dropped else "That one still applies"
                yield f"{start} is older than one of {before.made:%Y-%m-%d}. {harm}. Install the newest."
            elif dropped:
                yield f"{start} {drops}. Unless those certificates have expired, have it revoke them again."


def _is_lasting(found: RevocationList, authority: x509.Certificate) -> bool:
    """As those of `fedglm ca` are, whose key is kept offline."""
    return (found.lapses or _NEVER) >= authority.not_valid_after_utc
