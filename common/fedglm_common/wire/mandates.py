"""Mandates, signed and read back. The signature is over the bytes as they travel."""

from cryptography import x509
from google.protobuf.message import DecodeError

from fedglm_common import limits
from fedglm_common.addresses import check_name
from fedglm_common.errors import MessageError, RefusedError
from fedglm_common.pki.pem import PEM, parse_certificate
from fedglm_common.pki.signer import Signer, is_signed
from fedglm_common.ring.mandate import Extra, Mandate, Permit
from fedglm_common.wire.jobs import check_id, decode_analysis, encode_analysis
from fedglm_common.wire.v1 import site_pb2
from fedglm_common.wire.values import decode_choice, finite, require

_CONTEXT = b"fedglm mandate 1\n"


def signed_mandate(mandate: Mandate, signer: Signer) -> site_pb2.SignedMandate:
    permits = [
        site_pb2.Mandate.Permit(
            planned={"name": each.name, "masked": each.masked, **encode_analysis(each.analysis)},
            purpose=each.purpose,
            extras=sorted(extra.value for extra in each.extras),
        )
        for each in mandate.permits
    ]
    content = site_pb2.Mandate(
        mandate_id=mandate.id,
        expires=mandate.expires,
        sites=[{"name": name, "dataset": dataset} for name, dataset in sorted(mandate.sites)],
        permits=permits,
        title=mandate.title,
        purpose=mandate.purpose,
    ).SerializeToString()
    signature = signer.sign(_CONTEXT + content)
    return site_pb2.SignedMandate(
        mandate=content, certificate=signer.certificate.public_bytes(PEM), signature=signature
    )


def opened(signed: site_pb2.SignedMandate) -> tuple[x509.Certificate, site_pb2.Mandate]:
    """Who signed it, and what. Whether that certificate is to be trusted is for the caller to judge."""
    certificate = parse_certificate(signed.certificate)
    if not is_signed(certificate, signed.signature, _CONTEXT + signed.mandate):
        raise RefusedError("The job does not bear its analyst's signature: it was altered on the way.")
    try:
        message = site_pb2.Mandate.FromString(signed.mandate)
    except DecodeError:
        raise MessageError("The signed job is malformed. Check that both ends run the same version.") from None
    check_id(message.mandate_id)
    finite(message.expires)
    require(0 < len(message.sites) <= limits.SITES, "the mandate has no sites, or too many")
    require(0 < len(message.permits) <= limits.ANALYSES + 1, "the mandate has no analyses, or too many")
    return certificate, message


def decode_mandate(message: site_pb2.Mandate) -> Mandate:
    permits = tuple(
        Permit(
            each.planned.name,
            decode_analysis(each.planned),
            each.planned.masked,
            each.purpose,
            frozenset(decode_choice(Extra, word) for word in each.extras),
        )
        for each in message.permits
    )
    sites = frozenset((check_name(each.name), each.dataset) for each in message.sites)
    return Mandate(message.mandate_id, message.expires, sites, permits, message.title, message.purpose)
