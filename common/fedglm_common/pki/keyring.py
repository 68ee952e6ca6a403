"""A running party's credentials. They follow the files, so that a renewal or a revocation needs no restart."""

import logging
import threading
from dataclasses import replace

from fedglm_common.errors import FedGLMError, OptionError, RefusedError
from fedglm_common.files import stamp
from fedglm_common.pki.credentials import Credentials, credentials_under, load_trust
from fedglm_common.pki.trust import Trust

log = logging.getLogger("fedglm")


class Keyring:
    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self._lock = threading.Lock()
        self._seen = self._stamps()
        self._fault = ""
        self._rejection = ""

    def _stamps(self) -> list[object]:
        return list(map(stamp, self._credentials.files.every_path()))

    def _reload(self) -> None:
        old = self._credentials
        try:
            trust = load_trust(old.files, old.memory, old.trust.records)
            self._fault = ""
        except FedGLMError as error:
            self._fault = str(error)
            log.error("every call is refused: %s", error)
            return
        for warning in trust.warnings:
            log.warning("%s", warning)
        try:
            new = credentials_under(trust, old.files, old.identity.role, old.memory)
            if new.identity != old.identity:
                raise OptionError(f"The certificate {old.files.certificate} is now that of {new.identity}.")
            self._rejection = ""
        except FedGLMError as error:  # also while a renewal has replaced only one of the two files
            self._rejection = f"{error} The pair that was read earlier stays in use, until the next start."
            log.warning("%s", self._rejection)
            new = replace(old, trust=trust)
        if new.certificate != old.certificate:
            log.info(
                "a new certificate is in use, valid until %s", f"{new.signer.certificate.not_valid_after_utc:%Y-%m-%d}"
            )
        self._credentials = new

    def current(self) -> Credentials:
        """The same object for as long as the files do not change."""
        with self._lock:
            if (stamps := self._stamps()) != self._seen:
                self._seen = stamps
                self._reload()
            return self._credentials

    def notices(self) -> list[str]:
        notices = self.current().notices()
        return [self._rejection, *notices] if self._rejection else notices

    def trust(self) -> Trust:
        """For judging a peer. A revocation list that cannot be read might have named anyone."""
        trust = self.current().trust
        if self._fault:
            raise RefusedError(
                f"The list of authorities or of revoked certificates at {self._credentials.identity} cannot be read, "
                "so it refuses everyone. Tell its administrator.",
                private=self._fault,
            )
        return trust
