//! The one place where input files become text: size limits, gzip, byte-order marks and encodings.

use crate::error::{Error, Result, refuse, require};
use crate::limits;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use sha2::{Digest, Sha256};
use std::io::Read;
use std::path::Path;

pub struct TextFile {
    /// With `\n` for every kind of line end.
    pub text: String,
    /// Whether the bytes were not Unicode, and were taken to be Windows-1252.
    pub guessed: bool,
    digest: [u8; 32],
}

impl TextFile {
    /// The SHA-256 of the file as it was stored.
    pub fn checksum(&self) -> String {
        hex(&self.digest)
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn unreadable(error: std::io::Error) -> Error {
    Error::input(format!("cannot read it: {error}"))
}

fn read_at_most(reader: impl Read, what: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(limits::FILE_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    require!((bytes.len() as u64) < limits::FILE_BYTES, "{what} reaches the limit of {} MiB", limits::FILE_BYTES >> 20);
    Ok(bytes)
}

/// Refuses a text with too many values, going by their separators, before a parser takes memory for each.
pub fn count_values(text: &str, separators: [u8; 2]) -> Result<()> {
    let count = text.bytes().filter(|byte| separators.contains(byte)).count();
    require!(count <= limits::FILE_VALUES, "it holds more than {} values, which is the limit", limits::FILE_VALUES);
    Ok(())
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::File::open(path).map_err(unreadable).and_then(|file| read_at_most(file, "its size"));
    bytes.map_err(|error| error.at(path.display()))
}

pub fn read(path: &Path) -> Result<TextFile> {
    decode(read_bytes(path)?).map_err(|error| error.at(path.display()))
}

pub fn decode(mut bytes: Vec<u8>) -> Result<TextFile> {
    let digest = Sha256::digest(&bytes).into();
    if bytes.starts_with(&[0x1f, 0x8b]) {
        bytes = read_at_most(flate2::read::MultiGzDecoder::new(&bytes[..]), "its unpacked size")?;
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        refuse!(
            "this is a workbook or a zip archive; name a workbook as a `table` in a model file, or unpack the archive"
        );
    }
    require!(
        !bytes.starts_with(super::POLICY_MAGIC),
        "this is a policy file; use it with `simulate`, `decide` or `--resume`"
    );
    let zeros = |parity: usize| bytes.iter().take(400).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match Encoding::for_bom(&bytes) {
        Some((marked, _)) => marked,
        None if 4 * zeros(1) > bytes.len().min(400) => UTF_16LE,
        None if 4 * zeros(0) > bytes.len().min(400) => UTF_16BE,
        None if std::str::from_utf8(&bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    };
    let (decoded, _, damaged) = encoding.decode(&bytes);
    // Old Windows tools end a file with Ctrl-Z, and files that were joined hold more byte-order marks.
    let mut text = decoded.trim_end_matches(['\u{1a}', '\0']).to_owned();
    drop(bytes);
    for (old, new) in [("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\u{feff}", "")] {
        if text.contains(old) {
            text = text.replace(old, new);
        }
    }
    require!(!damaged && !text.contains('\0'), "it is not text, or is damaged; save it as UTF-8");
    // Text copied from a chat or a web page may keep its code fence. Blanking it keeps the line numbers.
    let fenced = text
        .trim()
        .strip_prefix("```")
        .and_then(|rest| rest.strip_suffix("```"))
        .and_then(|rest| rest.split_once('\n'));
    let text = fenced.map(|(_, inside)| format!("\n{inside}")).unwrap_or(text);
    require!(!text.trim().is_empty(), "the file is empty");
    Ok(TextFile { text, guessed: encoding == WINDOWS_1252, digest })
}

/// The ASCII character that a full-width one or an unbreakable space stands for. Any other stays as it is.
pub fn narrow(c: char) -> char {
    match c {
        '！'..='～' => char::from_u32(c as u32 - 0xfee0).unwrap_or(c),
        '\u{a0}' => ' ',
        _ => c,
    }
}
