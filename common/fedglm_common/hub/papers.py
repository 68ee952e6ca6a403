"""Taking up a hub's authorities and revocation lists. Nothing is believed that the pinned root has not signed for."""

from collections.abc import Sequence

from cryptography import x509

from fedglm_common.errors import MessageError, OptionError, RefusedError
from fedglm_common.files import update_file
from fedglm_common.hub.messages import Papers
from fedglm_common.pki.certificates import is_authority
from fedglm_common.pki.credentials import TlsFiles
from fedglm_common.pki.pem import load_bundle, pem_text
from fedglm_common.pki.revocation.lists import RevocationList, parse_lists, read_lists
from fedglm_common.pki.revocation.record import Record
from fedglm_common.pki.trust import Certificates, Trust, is_issued_by


def offered_authorities(papers: Papers) -> Certificates:
    try:
        return tuple(x509.load_pem_x509_certificates(papers.authorities.encode()))
    except (ValueError, x509.InvalidVersion):
        raise MessageError("The hub's list of authorities is malformed. Tell its operator.") from None


def verified(papers: Papers, known: Sequence[x509.Certificate]) -> Trust:
    """The authorities that are `known`, and those that a root among them has delegated to."""
    roots = [each for each in known if is_issued_by(each, each)]
    offered = filter(is_authority, offered_authorities(papers))
    delegates = [each for each in offered if any(is_issued_by(each, root) for root in roots)]
    authorities = tuple(dict.fromkeys([*known, *delegates]))
    records: dict[x509.Certificate, Record] = {}
    for found in parse_lists(papers.revocations.encode(), "What the hub sent"):
        signer = next(filter(found.is_signed_by, authorities), None)
        if signer is None:
            raise RefusedError("The hub sent a revocation list of an unknown authority. Tell its operator.")
        found.check_usable(signer, "The hub's revocation list")
        records[signer] = records.get(signer, Record()) | Record.of(found)
    return Trust(authorities, records=records)


def _lists_of_others(files: TlsFiles, trust: Trust) -> list[RevocationList]:
    try:
        present = read_lists(files.paths()["revocations"])
    except OptionError:  # the file is lost or damaged, and the hub's lists mend that
        return []
    return [each for each in present if not any(map(each.is_signed_by, trust.records))]


def install(files: TlsFiles, trust: Trust, certificate: x509.Certificate | None = None) -> None:
    """In an order that leaves a usable set of files at every step. The certificate is for the key that is there."""
    update_file(files.ca, pem_text(*trust.authorities).encode())
    if certificate:
        update_file(files.certificate, pem_text(certificate).encode())
    lists = [each for record in trust.records.values() for each in record.lists] + _lists_of_others(files, trust)
    update_file(files.paths()["revocations"], pem_text(*(each.signed for each in lists)).encode())


def take_up(files: TlsFiles, papers: Papers) -> None:
    install(files, verified(papers, load_bundle(files.ca)))
