//! A cluster's certificates: one authority, and a certificate and a key for each location.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use ring::digest::{SHA256, digest};

use crate::Error;
use crate::network::hex;

/// The stem of the authority's files.
pub(crate) const AUTHORITY: &str = "ca";

/// The certificate and the key of one identity.
pub(crate) struct Files {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Files {
    pub fn of(folder: &Path, name: &str) -> Self {
        Self {
            certificate: folder.join(format!("{name}.pem")),
            key: folder.join(format!("{name}.key")),
        }
    }

    fn exist(&self) -> Result<bool, Error> {
        match (self.certificate.exists(), self.key.exists()) {
            (false, true) => Err(Error::Certificate(
                self.key.clone(),
                "it has no certificate beside it, and is not overwritten".to_owned(),
            )),
            (exists, _) => Ok(exists),
        }
    }

    fn write(&self, certificate: &str, key: &KeyPair) -> Result<(), Error> {
        create(&self.key, &key.serialize_pem(), 0o600)?;
        create(&self.certificate, certificate, 0o644)
    }
}

/// The DNS name that the certificate of `location` carries. A location that is no DNS label is hashed.
pub fn dns_name(location: &str) -> String {
    let is_label = (1..64).contains(&location.len())
        && location.split('-').all(|word| {
            !word.is_empty() && word.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9'))
        });
    match is_label {
        true => format!("{location}.bisim"),
        false => format!("{}.sha256.bisim", short_digest(location.as_bytes())),
    }
}

/// Gives each location that has no certificate in `folder` one, and returns those. An authority is made if there is none.
pub fn issue<'l>(folder: &Path, locations: &[&'l str]) -> Result<Vec<&'l str>, Error> {
    let unfit = |name: &&&str| {
        name.is_empty() || name.eq_ignore_ascii_case(AUTHORITY) || name.contains(['/', '\\', '\0'])
    };
    if let Some(name) = locations.iter().find(unfit) {
        return Err(Error::Settings(format!(
            "the location `{name}` cannot name a certificate's file"
        )));
    }
    fs::create_dir_all(folder).map_err(Error::file("create", folder))?;
    let mut authority = None;
    let mut issued = Vec::new();
    for &location in locations {
        let files = Files::of(folder, location);
        if files.exist()? {
            continue;
        }
        let issuer = match &mut authority {
            Some(issuer) => issuer,
            None => authority.insert(open_authority(folder)?),
        };
        let (certificate, key) =
            sign(location, issuer).map_err(|error| unusable(&files.certificate, error))?;
        files.write(&certificate, &key)?;
        issued.push(location);
    }
    Ok(issued)
}

fn open_authority(folder: &Path) -> Result<Issuer<'static, KeyPair>, Error> {
    let files = Files::of(folder, AUTHORITY);
    let is_new = !files.exist()?;
    let key = match is_new {
        true => KeyPair::generate(),
        false => KeyPair::from_pem(
            &fs::read_to_string(&files.key).map_err(Error::file("read", &files.key))?,
        ),
    };
    let key = key.map_err(|error| unusable(&files.key, error))?;
    // The name follows from the key, so the authority can sign again without a parser of certificates.
    let mut params = CertificateParams::default();
    params.distinguished_name = named(&format!("Bisim {}", short_digest(key.public_key_raw())));
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    if is_new {
        let certificate = params.self_signed(&key);
        let certificate = certificate.map_err(|error| unusable(&files.certificate, error))?;
        files.write(&certificate.pem(), &key)?;
    }
    Ok(Issuer::new(params, key))
}

fn sign(location: &str, issuer: &Issuer<'_, KeyPair>) -> Result<(String, KeyPair), rcgen::Error> {
    let key = KeyPair::generate()?;
    let mut params = CertificateParams::new([dns_name(location)])?;
    params.distinguished_name = named(location);
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![
        ExtendedKeyUsagePurpose::ServerAuth,
        ExtendedKeyUsagePurpose::ClientAuth,
    ];
    Ok((params.signed_by(&key, issuer)?.pem(), key))
}

fn named(name: &str) -> DistinguishedName {
    let mut distinguished = DistinguishedName::new();
    distinguished.push(DnType::CommonName, name);
    distinguished
}

fn short_digest(bytes: &[u8]) -> String {
    hex(&digest(&SHA256, bytes).as_ref()[..16])
}

pub(crate) fn unusable(path: &Path, why: impl ToString) -> Error {
    Error::Certificate(path.to_owned(), why.to_string())
}

fn create(path: &Path, text: &str, mode: u32) -> Result<(), Error> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let file = options.write(true).create_new(true).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(Error::file("write", path))
}
