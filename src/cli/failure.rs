//! Errors and exit statuses.

use crate::ErrorKind;
use std::path::{Path, PathBuf};

const BAD_INPUT: u8 = 2;
const OTHER: u8 = 1;

pub enum Failure {
    Message(String, u8),
    /// Whoever reads the output has read enough.
    ClosedPipe,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub fn input(message: impl Into<String>) -> Self {
        Self::Message(message.into(), BAD_INPUT)
    }

    pub fn unwritable(path: &Path, error: &std::io::Error) -> Self {
        Self::Message(format!("{}: cannot write it: {error}", path.display()), OTHER)
    }
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        let bad_input = matches!(error.kind(), ErrorKind::Input | ErrorKind::Infeasible | ErrorKind::Unbounded);
        Self::Message(error.to_string(), if bad_input { BAD_INPUT } else { OTHER })
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Message(format!("cannot write the output: {error}"), OTHER),
        }
    }
}

/// Refuses an output that would overwrite an input, or another output.
pub fn keep_apart(inputs: &[PathBuf], outputs: &[Option<&PathBuf>]) -> crate::Result<()> {
    let identity = |path: &Path| {
        // A file that does not exist yet is known by its folder, which may be reached through links.
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let in_folder = || Some(std::fs::canonicalize(absolute.parent()?).ok()?.join(absolute.file_name()?));
        std::fs::canonicalize(path).ok().or_else(in_folder).unwrap_or(absolute)
    };
    let mut taken: Vec<PathBuf> = inputs.iter().map(|path| identity(path)).collect();
    for output in outputs.iter().flatten() {
        if taken.contains(&identity(output)) {
            return Err(crate::Error::input(format!(
                "{}: this command already uses that file, so write to another",
                output.display()
            )));
        }
        taken.push(identity(output));
    }
    Ok(())
}
