//! Where a model or a table comes from, so that a study can read it again with changes.

use crate::error::{Error, Result};
use crate::formats::LoadOptions;
use crate::formats::io::table::Table;
use crate::model::Model;
use std::path::PathBuf;

#[derive(Clone, Debug)]
pub enum ModelSource {
    File(PathBuf, LoadOptions),
    Json(String, LoadOptions),
    /// A model that was stored with its numbers worked out.
    Lost,
}

impl ModelSource {
    pub fn read(&self) -> Result<Model> {
        self.read_with(|options| options)
    }

    pub(super) fn read_with(&self, change: impl FnOnce(LoadOptions) -> LoadOptions) -> Result<Model> {
        match self {
            Self::File(path, options) => Model::load_with(path, &change(options.clone())),
            Self::Json(text, options) => Model::from_json(text, &change(options.clone())),
            Self::Lost => Err(Error::input(
                "this needs the model's file or description, which a model from a policy or a pickle no longer has",
            )),
        }
    }
}

#[derive(Clone, Debug)]
pub enum TableSource {
    File(PathBuf),
    /// CSV that a program has written.
    Csv(String),
}

impl TableSource {
    /// `name` is what messages call a table that has no file.
    pub(crate) fn read(&self, name: &str) -> Result<Table> {
        match self {
            Self::File(path) => Table::read(path, None),
            Self::Csv(text) => Table::from_program(text, name),
        }
    }
}
