use riskbound::{Model, Options, Solution};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub const HALF_AND_HALF: &str = "0.5*mean + 0.5*avar(0.05)";

pub fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn example(name: &str) -> String {
    repository(&format!("examples/models/{name}/{name}.toml"))
}

/// A scratch folder, in which commands run.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn load(&self, text: &str) -> riskbound::Result<Model> {
        Model::load(self.write("model.toml", text).path("model.toml"))
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_riskbound"));
        command.current_dir(&self.0).args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> String {
        succeeded(self.command(arguments).output().unwrap())
    }

    pub fn json(&self, arguments: &[&str]) -> Value {
        serde_json::from_str(&self.run(&[arguments, &["--json"]].concat())).unwrap()
    }

    /// The message of a command that must fail with this status.
    #[track_caller]
    pub fn failure(&self, arguments: &[&str], status: i32) -> String {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(status), "{message}");
        message
    }
}

pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub fn model(text: &str) -> Model {
    Folder::new().load(text).unwrap()
}

pub fn solve(model: &Model) -> Solution {
    riskbound::solve(model, &Options::new().threads(1)).unwrap()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs(), "{found} is not {expected}");
}

/// Both bounds must have closed on a value.
#[track_caller]
pub fn assert_optimum(model: &Model, expected: f64, tolerance: f64) {
    let verdict = solve(model).verdict();
    assert_close(verdict.lower_bound.unwrap(), expected, tolerance);
    assert_close(verdict.upper_bound.unwrap(), expected, tolerance);
}

#[track_caller]
pub fn assert_mentions(message: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(message.contains(part), "`{part}` is not in: {message}"));
}

/// What must be the same in two runs that give the same numbers.
pub fn numbers(mut run: Value) -> Value {
    run.as_object_mut().unwrap().retain(|key, _| !["seconds", "lp", "cluster"].contains(&key.as_str()));
    run
}

pub fn wait_for(path: &Path) {
    for _ in 0..12_000 {
        if path.exists() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    panic!("{} never came", path.display());
}

pub fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// A model text must be refused with a message that holds all these parts.
#[track_caller]
pub fn assert_refused(folder: &Folder, text: &str, parts: &[&str]) {
    assert_mentions(&folder.load(text).unwrap_err().to_string(), parts);
}

/// Seeded random numbers, for the data of generated models.
pub struct Dice(rand_pcg::Pcg64);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(rand::SeedableRng::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        (rand::Rng::next_u64(&mut self.0) >> 11) as f64 / (1u64 << 53) as f64
    }

    /// A whole number from `low` to `high`, both included.
    pub fn whole(&mut self, low: i32, high: i32) -> i32 {
        low + (self.uniform() * f64::from(high - low + 1)) as i32
    }

    pub fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.uniform()).ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }
}

/// The rows of a CSV text below its header, each by column name.
pub fn rows(text: &str) -> Vec<std::collections::HashMap<String, String>> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}
