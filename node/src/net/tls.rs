//! Mutual TLS 1.3, in which a certificate vouches for the name of a location.

use std::io;
use std::path::Path;
use std::sync::Arc;

use rustls::client::verify_server_name;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, InvalidMessage, RootCertStore, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

use super::wire::violation;
use crate::certificates::{AUTHORITY, Files, dns_name, unusable};
use crate::{Error, Security};

/// One location's certificate, and the authority that it trusts.
pub struct Tls {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Tls {
    /// The credentials of `location`, if `security` asks for any.
    pub fn load(security: &Security, location: &str) -> Result<Option<Self>, Error> {
        let Security::Tls(folder) = security else {
            return Ok(None);
        };
        let (authority, own) = (Files::of(folder, AUTHORITY), Files::of(folder, location));
        let mut roots = RootCertStore::empty();
        for root in certificates(&authority.certificate)? {
            let added = roots.add(root);
            added.map_err(|error| unusable(&authority.certificate, error))?;
        }
        let chain = certificates(&own.certificate)?;
        if !vouches_for(&chain[0], location) {
            let why = format!("it is not a certificate for `{}`", dns_name(location));
            return Err(unusable(&own.certificate, why));
        }
        let key = PrivateKeyDer::from_pem_slice(&read(&own.key)?);
        let key = key.map_err(|error| unusable(&own.key, error))?;

        #[allow(
            deprecated,
            reason = "only for its lack of post-quantum key exchange, which the docs state"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let roots = Arc::new(roots);
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .build()
            .map_err(|error| unusable(&authority.certificate, error))?;
        let configure = || -> Result<Self, rustls::Error> {
            let client = ClientConfig::builder_with_provider(provider.clone())
                .with_protocol_versions(&[&rustls::version::TLS13])?
                .with_root_certificates(roots)
                .with_client_auth_cert(chain.clone(), key.clone_key())?;
            let mut server = ServerConfig::builder_with_provider(provider)
                .with_protocol_versions(&[&rustls::version::TLS13])?
                .with_client_cert_verifier(verifier)
                .with_single_cert(chain, key)?;
            // Every connection shows its certificate afresh.
            server.send_tls13_tickets = 0;
            Ok(Self {
                connector: Arc::new(client).into(),
                acceptor: Arc::new(server).into(),
            })
        };
        configure()
            .map(Some)
            .map_err(|error| unusable(&own.key, error))
    }

    /// Fails unless the peer shows the certificate of `location`.
    pub async fn connect(
        &self,
        socket: TcpStream,
        location: &str,
    ) -> io::Result<client::TlsStream<TcpStream>> {
        self.connector.connect(server_name(location), socket).await
    }

    /// Also gives the certificate of the peer, which the authority has signed.
    pub async fn accept(
        &self,
        socket: TcpStream,
    ) -> io::Result<(server::TlsStream<TcpStream>, CertificateDer<'static>)> {
        let stream = self.acceptor.accept(socket).await?;
        let chain = stream.get_ref().1.peer_certificates();
        let certificate = chain.and_then(<[_]>::first).cloned();
        Ok((
            stream,
            certificate.ok_or_else(|| violation("it showed no certificate"))?,
        ))
    }
}

/// Whether `certificate` is that of `location`.
pub fn vouches_for(certificate: &CertificateDer<'_>, location: &str) -> bool {
    ParsedCertificate::try_from(certificate)
        .and_then(|parsed| verify_server_name(&parsed, &server_name(location)))
        .is_ok()
}

/// What went wrong, if it was TLS that failed.
pub(super) fn diagnose(error: &io::Error) -> Option<String> {
    Some(match error.get_ref()?.downcast_ref::<rustls::Error>()? {
        rustls::Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "it does not speak TLS".to_owned()
        }
        rustls::Error::InvalidCertificate(why) => {
            format!("its certificate is not valid here ({why})")
        }
        rustls::Error::AlertReceived(alert) => {
            format!("it does not accept this location's certificate ({alert:?})")
        }
        other => format!("TLS failed: {other}"),
    })
}

fn server_name(location: &str) -> ServerName<'static> {
    ServerName::try_from(dns_name(location)).expect("`dns_name` makes DNS names")
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes = std::fs::read(path).map_err(Error::file("read", path))?;
    // Some editors add a byte order mark.
    Ok(bytes
        .strip_prefix(b"\xef\xbb\xbf")
        .unwrap_or(&bytes)
        .to_vec())
}

/// One certificate at the least.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    match CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok(found),
        Ok(_) => Err(unusable(path, "it holds no PEM certificate")),
        Err(error) => Err(unusable(path, error)),
    }
}
