"""The hub's list of members, judged by the keys that the site's custodian has accepted."""

import threading
from collections.abc import Callable, Iterable, Iterator

from cryptography import x509

from fedglm_common.errors import RefusedError, listed, nearest, refusal
from fedglm_common.pki.certificates import fingerprint
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.process.findings import Finding, Level
from fedglm_common.settings.policy import ANY, Policy
from fedglm_site.custody.members import KeyChains, Listing


class AcceptedKeys:
    def __init__(
        self, keyring: Keyring, chains: KeyChains, policy: Callable[[], Policy], refresh: Callable[[], None]
    ) -> None:
        """`refresh` has the hub's latest list put in `listed`, if the hub answers."""
        self.listed: dict[Identity, Listing] = {}
        self._keyring = keyring
        self._chains = chains
        self._policy = policy
        self._refresh = refresh
        self._pins: dict[Identity, str] = {}
        #: The policy and the list by which renewals were last followed.
        self._followed: tuple[object, object] = (None, None)
        self._following = threading.Lock()

    def _good_keys(self, member: Identity) -> set[str]:
        policy = self._policy()
        listings = self.listed  # the link's thread may replace it
        trust = self._keyring.trust()
        with self._following:
            if self._followed[0] is not policy or self._followed[1] is not listings:
                self._pins = policy.pins
                for each, pin in self._pins.items():
                    if each in listings:
                        self._chains.follow(listings[each], pin, trust)
                self._followed = policy, listings
            return self._chains.good_keys(member, self._pins[member], trust) if member in self._pins else set()

    def is_accepted(self, member: Identity, certificate: x509.Certificate) -> bool:
        key = fingerprint(certificate)
        if member == self._keyring.current().identity:
            return key == fingerprint(self._keyring.current().signer.certificate)
        if key in self._good_keys(member):
            return True
        if member in self._pins:  # it may have renewed a moment ago
            self._refresh()
        return key in self._good_keys(member)

    def check_accepted(self, member: Identity, certificate: x509.Certificate) -> None:
        if self.is_accepted(member, certificate):
            return
        if member in self._pins:
            cause = (
                f"The key of {member} is not the one that the custodian accepted, and that one has not vouched for it"
            )
        else:
            cause = f"The custodian has not accepted {member}"
        raise refusal(
            "keys",
            f"{cause}. Its fingerprint is {fingerprint(certificate)}. If its owner confirms that, the custodian can "
            "run `fedglm-site accept`.",
        )

    def unaccepted(self, members: Iterable[Identity]) -> list[Identity]:
        """Those whose listed key waits for the custodian."""
        own = self._keyring.current().identity
        others = [self.listed[each] for each in members if each != own and each in self.listed]
        return [each.member for each in others if each.key not in self._good_keys(each.member)]

    def check_partners(self, sites: Iterable[Identity]) -> None:
        """By the hub's list as it is now."""
        self._refresh()
        for site in self.unaccepted(sites):
            self.check_accepted(site, self.listed[site].certificates[-1])

    def findings(self) -> Iterator[Finding]:
        try:
            policy = self._policy()
            trust = self._keyring.trust()
        except RefusedError:  # other findings say why
            return
        current = [member for member, each in self.listed.items() if not trust.has_revoked(each.certificates[-1])]
        granted = {grant.analyst for grant in policy.allow}
        names = [each.name for each in self.listed if each.role is Role.ANALYST]
        for name in sorted(granted - {ANY, *names}) if self.listed else ():
            message = f"The policy has a grant for `{name}`, and no such analyst has joined.{nearest(name, names)}"
            yield Finding("members", Level.WARNING, message)
        of_concern = [each for each in current if each.role is Role.SITE or not granted.isdisjoint([each.name, ANY])]
        if waiting := self.unaccepted(of_concern):
            yield Finding(
                "members",
                Level.WARNING,
                f"These wait for the custodian: {listed(map(str, waiting))}. See `fedglm-site members`.",
            )
