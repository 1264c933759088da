"""Choosing how a connection is secured, checking the server's certificate, and the client's own."""

import hashlib
import ipaddress
import secrets
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import cert_gen, security_policies, uacrypto
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from monitor.core.errors import UnavailableError
from monitor.core.whole_file import whole_file
from monitor.sources.opcua.settings import OpcUaSettings
from monitor.sources.preview import UntrustedCertificateError

OWN_CERTIFICATE, OWN_KEY = "opcua-client.der", "opcua-client-key.pem"
_OWN_DAYS = 3650
_MODES = {
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
# Best first. Basic128Rsa15 and Basic256 rest on SHA-1, and the standard has withdrawn them.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_making = threading.Lock()


def secure(
    settings: OpcUaSettings, endpoints: Sequence[ua.EndpointDescription], state_folder: Path
) -> tuple[security_policies.SecurityPolicy, str]:
    """The policy to connect with, and the client's URI. It is never weaker than the settings ask."""
    mode = _MODES[settings.security]
    offered = {one.SecurityPolicyUri: one for one in endpoints if one.SecurityMode == mode}
    if settings.security == "none" and offered:
        return security_policies.SecurityPolicyNone(), "urn:biaswatch"
    policy = next((policy for policy in _POLICIES if policy.URI in offered), None)
    if policy is None:
        names = {mode: name for name, mode in _MODES.items()}
        offers = {f"{names.get(e.SecurityMode)} ({str(e.SecurityPolicyUri).rpartition('#')[2]})" for e in endpoints}
        raise UnavailableError(
            f'{settings.url} does not offer security "{settings.security}" with a current policy; '
            f"it offers {', '.join(sorted(offers)) or 'nothing'}"
        )
    try:
        theirs = uacrypto.x509_from_der(offered[policy.URI].ServerCertificate)
    except ValueError:
        theirs = None
    if theirs is None:
        raise UnavailableError(f"{settings.url} sent no certificate that can be read")
    check_trust(settings, theirs)
    ours, key = _identity(settings, state_folder)
    uris = _alternative_names(ours).get_values_for_type(x509.UniformResourceIdentifier)
    return policy(theirs, ours, key, mode), uris[0] if uris else "urn:biaswatch"


def check_trust(settings: OpcUaSettings, certificate: x509.Certificate) -> None:
    """The handshake then proves that the server holds this certificate's key."""
    der = certificate.public_bytes(serialization.Encoding.DER)
    fingerprint = hashlib.sha256(der).hexdigest()
    thumbprint = hashlib.sha1(der, usedforsecurity=False).hexdigest()
    trusted = _certificates(settings.ca_file) if settings.ca_file else []
    if settings.server_fingerprint in (fingerprint, thumbprint) or certificate in trusted:
        return
    host = urlsplit(settings.url).hostname or ""
    if not any(_has_issued(authority, certificate) for authority in trusted):
        why = "it is not the one that server_fingerprint names" if settings.server_fingerprint else "it is not known"
    elif not certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc:
        why = f"it is valid from {certificate.not_valid_before_utc:%F} to {certificate.not_valid_after_utc:%F}"
    elif not _is_for(certificate, host):
        why = f"it was not issued for {host}"
    else:
        return
    subject = certificate.subject.rfc4514_string()
    raise UntrustedCertificateError(
        f'the certificate "{subject}" of {settings.url} is not trusted: {why}. If it is the server\'s own '
        f'(SHA-1 thumbprint {thumbprint}), set server_fingerprint = "{fingerprint}"',
        subject,
        fingerprint,
    )


def _has_issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    with suppress(ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    return False


def _is_for(certificate: x509.Certificate, host: str) -> bool:
    names = _alternative_names(certificate)
    with suppress(ValueError):
        if ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress):
            return True
    return host in map(str.lower, names.get_values_for_type(x509.DNSName))


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def _certificates(path: Path) -> list[x509.Certificate]:
    try:
        raw = path.read_bytes()
        return x509.load_pem_x509_certificates(raw) if b"-----BEGIN" in raw else [x509.load_der_x509_certificate(raw)]
    except (OSError, ValueError) as error:
        raise UnavailableError(f"cannot load the certificate {path}: {error}") from None


def _identity(settings: OpcUaSettings, state_folder: Path) -> tuple[x509.Certificate, object]:
    cert_file, key_file = settings.cert_file or state_folder / OWN_CERTIFICATE, settings.key_file
    if key_file is None:
        _make_once(cert_file, key_file := state_folder / OWN_KEY)
    try:
        raw = key_file.read_bytes()
        load = serialization.load_pem_private_key if b"-----BEGIN" in raw else serialization.load_der_private_key
        return _certificates(cert_file)[0], load(raw, None)
    except (OSError, ValueError, TypeError) as error:
        raise UnavailableError(f"cannot load the key {key_file}: {error}") from None


def _make_once(cert_file: Path, key_file: Path) -> None:
    with _making:
        if cert_file.exists() and key_file.exists():
            return
        key = cert_gen.generate_private_key()
        host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
        names = [x509.UniformResourceIdentifier(f"urn:biaswatch:{secrets.token_hex(8)}"), x509.DNSName(host)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]  # some servers insist on both
        made = cert_gen.generate_self_signed_app_certificate(key, f"biaswatch@{host}"[:64], {}, names, uses, _OWN_DAYS)
        key_file.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(key_file, private=True) as file:
            file.write(cert_gen.dump_private_key_as_pem(key))
        with whole_file(cert_file) as file:
            file.write(made.public_bytes(serialization.Encoding.DER))
