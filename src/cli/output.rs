//! The files that commands write.

use super::arguments;
use super::failure::{Failure, Outcome};
use crate::control::RunControl;
use crate::{Model, Policy, Report, SimulatedPath, formats::io::atomic::AtomicFile};
use std::io::Write;
use std::path::{Path, PathBuf};

/// A file that is opened before the work, so that a bad path shows early, and replaced only when it is whole.
pub struct Output(PathBuf, AtomicFile);

impl Output {
    pub fn open(path: &Path) -> Outcome<Self> {
        Ok(Self(path.into(), AtomicFile::create(path)?))
    }

    pub fn write(&mut self, bytes: &[u8]) -> Outcome {
        self.1.write_all(bytes).map_err(|error| Failure::unwritable(&self.0, &error))
    }

    pub fn finish(mut self, text: &str) -> Outcome {
        self.write(text.as_bytes())?;
        Ok(self.1.commit()?)
    }
}

/// A report, and the path that it goes to.
pub struct Page(PathBuf, Report);

impl Page {
    pub fn prepare(page: &arguments::Page, model: &Model, tail: f64) -> Outcome<Option<Self>> {
        let Some(path) = &page.report else { return Ok(None) };
        Output::open(path)?;
        Ok(Some(Self(path.clone(), Report::new(model, tail)?.chart_controls(&page.chart)?)))
    }

    pub fn add(&mut self, path: &SimulatedPath) -> Outcome {
        self.1.add(path);
        Ok(())
    }

    pub fn finish(self, policy: &Policy, threads: Option<usize>, control: RunControl) -> Outcome {
        Output::open(&self.0)?
            .finish(&crate::parallel::pool(threads)?.install(|| self.1.to_html_until(policy, control)))
    }
}
