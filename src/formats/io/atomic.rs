//! Writing a file so that it is either whole or as it was.

use crate::error::{Error, ErrorKind, Result};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub fn unwritable(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Output, format!("cannot write it: {error}")).at(path.display())
}

/// A file that takes the place of the one at its path only when it is committed.
pub struct AtomicFile {
    path: PathBuf,
    writer: BufWriter<NamedTempFile>,
}

impl AtomicFile {
    /// Opens a temporary file in the same folder.
    pub fn create(path: &Path) -> Result<Self> {
        // A link is followed, so that it still leads to the file afterwards.
        let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let existing = std::fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(|file| !file.is_file())
            || target.file_name().is_none()
            || path.to_string_lossy().ends_with('/')
        {
            return Err(unwritable(path, "it is a folder or a device, not a file"));
        }
        if existing.as_ref().is_some_and(|file| file.permissions().readonly()) {
            return Err(unwritable(path, "the file is read-only"));
        }
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let open = |path: &Path| std::fs::OpenOptions::new().write(true).create_new(true).open(path);
        let file = tempfile::Builder::new()
            .prefix(".riskbound-")
            .make_in(folder, open)
            .map_err(|error| unwritable(path, error))?;
        if let Some(existing) = existing {
            file.as_file().set_permissions(existing.permissions()).map_err(|error| unwritable(path, error))?;
        }
        Ok(Self { path: target, writer: BufWriter::new(file) })
    }

    /// Syncs the file to disk, and renames it into place.
    pub fn commit(self) -> Result<()> {
        let file = self.writer.into_inner().map_err(|error| error.into_error());
        let done = file.and_then(|file| {
            file.as_file().sync_all().and_then(|()| file.persist(&self.path).map_err(|error| error.error))
        });
        done.map(drop).map_err(|error| unwritable(&self.path, error))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

pub fn write(path: &Path, contents: impl FnOnce(&mut AtomicFile) -> io::Result<()>) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    contents(&mut file).map_err(|error| unwritable(path, error))?;
    file.commit()
}

/// Finds an unwritable path or a full disk before the work is done. It leaves nothing behind.
pub fn probe(path: &Path) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(&[0; 4096]).and_then(|()| file.flush()).map_err(|error| unwritable(path, error))
}
