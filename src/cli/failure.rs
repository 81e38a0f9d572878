//! Errors and exit statuses.

use crate::ErrorKind;
use std::path::Path;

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
