//! Reads text files as people save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use bisim_eventml::Source;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::GzDecoder;

/// The most bytes of a specification or a configuration.
pub(crate) const MAX_SPEC: u64 = bisim_eventml::limits::SOURCE_BYTES as u64;
/// The most bytes of IR text, a Nuprl program or its library.
pub(crate) const MAX_PROGRAM: u64 = 256 << 20;
/// The most bytes of a trace.
const MAX_TRACE: u64 = 2 << 30;
/// The most bytes of a file of settings.
const MAX_SETTINGS: u64 = 1 << 20;

const GZIP_MARK: &[u8] = &[0x1f, 0x8b];

/// The text of a file of at most `limit` bytes. The error says why not.
pub(crate) fn read(path: &Path, limit: u64) -> Result<Source, String> {
    source(path, bytes(path, limit))
}

/// The text of a small file of settings.
pub fn read_text(path: &Path) -> Result<String, String> {
    read(path, MAX_SETTINGS).map(|source| source.text)
}

/// As [`read`], for a text that stands in for the file.
pub(crate) fn given(path: &Path, text: &str, limit: u64) -> Result<Source, String> {
    source(path, bounded(text.as_bytes(), limit))
}

/// As [`read`]. A trace has no comments, so a byte that is not UTF-8 is data, and `warn` is told of the guess.
pub(crate) fn read_trace(path: &Path, warn: fn(String)) -> Result<Source, String> {
    let bytes = bytes(path, MAX_TRACE).inspect(|bytes| {
        if let (Ok((encoding, _)), Err(error)) = (encoding(bytes), str::from_utf8(bytes))
            && encoding == UTF_8
        {
            let line = bytes[..error.valid_up_to()]
                .split(|&byte| byte == b'\n')
                .count();
            warn(format!(
                "{}:{line}: this is not UTF-8, so it is read as Windows-1252",
                path.display()
            ));
        }
    });
    source(path, bytes)
}

/// As [`read`], but the file may also be a `.tar.gz` that holds the library.
pub(crate) fn read_library(path: &Path) -> Result<Source, String> {
    let unpacked = bytes(path, MAX_PROGRAM).and_then(|bytes| match bytes.starts_with(GZIP_MARK) {
        true => largest_member(&bounded(GzDecoder::new(&bytes[..]), MAX_PROGRAM)?),
        false => Ok(bytes),
    });
    source(path, unpacked)
}

fn source(path: &Path, bytes: io::Result<Vec<u8>>) -> Result<Source, String> {
    let name = path.display().to_string();
    match bytes.and_then(decode) {
        // Lines that end in a carriage return alone
        Ok(text) if !text.contains('\n') => Ok(Source::new(name, text.replace('\r', "\n"))),
        Ok(text) => Ok(Source::new(name, text)),
        Err(error) => Err(format!("cannot read `{name}`: {error}")),
    }
}

fn bytes(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > limit {
        return Err(too_large(limit));
    }
    bounded(file, limit)
}

fn bounded(reader: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(too_large(limit));
    }
    Ok(bytes)
}

fn too_large(limit: u64) -> io::Error {
    io::Error::other(format!(
        "it is larger than the limit of {} MiB",
        limit >> 20
    ))
}

/// Archivers add small files of their own, so the library is told by its size.
fn largest_member(archive: &[u8]) -> io::Result<Vec<u8>> {
    let mut largest = None::<Vec<u8>>;
    for entry in tar::Archive::new(archive).entries()? {
        let entry = entry?;
        if entry.header().entry_type().is_file()
            && largest
                .as_ref()
                .is_none_or(|bytes| entry.size() > bytes.len() as u64)
        {
            largest = Some(bounded(entry, MAX_PROGRAM)?);
        }
    }
    largest.ok_or_else(|| io::Error::other("the archive holds no file"))
}

/// The encoding, and the length of its mark.
fn encoding(bytes: &[u8]) -> io::Result<(&'static Encoding, usize)> {
    // All our formats start with an ASCII character, so its zero bytes betray a wide encoding that has no mark.
    match bytes {
        [0xff, 0xfe, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, ..]
        | [1..0x80, 0, 0, 0, ..]
        | [0, 0, 0, 1..0x80, ..] => Err(io::Error::other("it is in UTF-32; save it as UTF-8")),
        [1..0x80, 0, ..] => Ok((UTF_16LE, 0)),
        [0, 1..0x80, ..] => Ok((UTF_16BE, 0)),
        _ => Ok(Encoding::for_bom(bytes).unwrap_or((UTF_8, 0))),
    }
}

fn decode(mut bytes: Vec<u8>) -> io::Result<String> {
    let (encoding, mark) = encoding(&bytes)?;
    bytes.drain(..mark);
    if encoding != UTF_8 {
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes);
        return text.map(Into::into).ok_or_else(|| {
            io::Error::other(format!(
                "it starts as {} text, but is damaged",
                encoding.name()
            ))
        });
    }
    Ok(String::from_utf8(bytes).unwrap_or_else(|error| with_legacy_bytes(error.as_bytes())))
}

/// Reads what is not UTF-8 as Windows-1252, so that one pasted comment does not garble the rest of a file.
fn with_legacy_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}
