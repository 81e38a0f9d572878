//! The files that a command reads and writes.

use crate::error::{Error, Result};
use crate::model::Model;
use crate::trained::Policy;
use std::path::{Path, PathBuf};

/// Reads a policy, on this many threads if a number is given.
pub fn load_policy(path: &Path, threads: Option<usize>) -> Result<Policy> {
    threads.map_or_else(|| Policy::load(path), |threads| Policy::load_with_threads(path, threads))
}

/// Refuses an output that would overwrite an input, or another output.
pub fn keep_apart(inputs: &[PathBuf], outputs: &[Option<&PathBuf>]) -> Result<()> {
    let identity = |path: &Path| {
        // A file that does not exist yet is known by its folder, which may be reached through links.
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let in_folder = || Some(std::fs::canonicalize(absolute.parent()?).ok()?.join(absolute.file_name()?));
        std::fs::canonicalize(path).ok().or_else(in_folder).unwrap_or(absolute)
    };
    let mut taken: Vec<PathBuf> = inputs.iter().map(|path| identity(path)).collect();
    for output in outputs.iter().flatten() {
        if taken.contains(&identity(output)) {
            return Err(Error::input(format!(
                "{}: this command already uses that file, so write to another",
                output.display()
            )));
        }
        taken.push(identity(output));
    }
    Ok(())
}

/// Writes a model in StochOptFormat. Returns a note if SDDP.jl cannot read the file.
pub fn write_sof(model: &Model, path: &Path) -> Result<Option<String>> {
    model.write_sof_with_note(path)
}

/// Saves a model as a policy file that has no cuts.
pub fn save_untrained(model: &Model, path: &Path) -> Result<()> {
    Policy::untrained(model, Default::default(), Default::default())?.save(path)
}
