//! Finds the three files of a problem. Collections often give several stoch files one core and one time file.

use crate::error::{Result, list, refuse, require};
use crate::formats::io::text;
use std::path::{Path, PathBuf};

const ENDINGS: [&[&str]; 3] = [&["cor", "core", "mps"], &["tim", "time"], &["sto", "stoch"]];
const KINDS: [&str; 3] = ["core", "time", "stoch"];
const ADVICE: [&str; 3] = ["name it with `--core`", "name it with `--time`", "give the stoch file as the model"];

/// The name of a file without its ending, and that ending in lower case. A last `.gz` does not count.
fn split_name(path: &Path) -> (String, String) {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (stem, ending) = name.trim_end_matches(".gz").rsplit_once('.').unwrap_or_default();
    (stem.into(), ending.to_lowercase())
}

/// Which of the three files this one is, by its ending.
fn kind_of(path: &Path) -> Option<usize> {
    let ending = split_name(path).1;
    ENDINGS.iter().position(|endings| endings.contains(&ending.as_str()))
}

pub fn is_smps(path: &Path) -> bool {
    split_name(path).1 == "smps" || kind_of(path).is_some()
}

/// The core, time and stoch files, and a note on each that was found under another name. `path` is one of them or a list
/// of them, and holds `contents`. `named` has the core and time files that the user has given.
pub fn find(path: &Path, contents: &str, named: [Option<&Path>; 2]) -> Result<([PathBuf; 3], Vec<String>)> {
    let mut files = match kind_of(path) {
        Some(kind) => [0, 1, 2].map(|own| (own == kind).then(|| path.to_owned())),
        None => listed_in(path, contents)?,
    };
    for (kind, named) in named.into_iter().enumerate().filter_map(|(kind, named)| Some((kind, named?))) {
        require!(
            kind_of(path) != Some(kind),
            "{}: this is a {} file already; give the stoch file as the model",
            path.display(),
            KINDS[kind]
        );
        files[kind] = Some(named.to_owned());
    }
    let mut notes = Vec::new();
    for kind in 0..files.len() {
        if files[kind].is_none() {
            let namesake =
                [Some(path), files[0].as_deref()].into_iter().flatten().find_map(|other| beside(other, kind));
            let found = namesake.map_or_else(|| only_one_in_folder(path, contents, kind), Ok)?;
            if split_name(&found).0 != split_name(path).0 {
                notes.push(format!("{}: its {} file is taken to be {}", path.display(), KINDS[kind], found.display()));
            }
            files[kind] = Some(found);
        }
    }
    Ok((files.map(Option::unwrap_or_default), notes))
}

/// The files that a `.smps` list names, by their endings or else in the order core, time, stoch.
fn listed_in(path: &Path, contents: &str) -> Result<[Option<PathBuf>; 3]> {
    let (mut files, mut count): ([Option<PathBuf>; 3], usize) = Default::default();
    for (number, name) in (1..).zip(contents.lines().map(str::trim)) {
        if name.is_empty() || name.starts_with(['*', '#']) {
            continue;
        }
        let (file, place) =
            (path.with_file_name("").join(name.replace('\\', "/")), format!("{}: line {number}", path.display()));
        require!(file.is_file(), "{place}: it lists `{name}`, and there is no such file");
        match files.get_mut(kind_of(&file).unwrap_or(count)) {
            Some(slot @ None) => *slot = Some(file),
            _ => refuse!("{place}: `{name}` is one too many; it must list one core, one time and one stoch file"),
        }
        count += 1;
    }
    Ok(files)
}

/// The file of a kind that has the name of this one.
fn beside(path: &Path, kind: usize) -> Option<PathBuf> {
    let stem = split_name(path).0;
    let spellings = ENDINGS[kind].iter().flat_map(|end| [end.to_string(), end.to_uppercase(), format!("{end}.gz")]);
    spellings.map(|end| path.with_file_name(format!("{stem}.{end}"))).find(|path| path.exists())
}

/// The folder's one file of a kind, or of several the one whose first line names the same problem.
fn only_one_in_folder(path: &Path, contents: &str, kind: usize) -> Result<PathBuf> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut all: Vec<PathBuf> = entries.map(|entry| path.with_file_name(entry.file_name())).collect();
    all.retain(|other| kind_of(other) == Some(kind) && other.is_file());
    all.sort();
    // A core that has a stoch file of its own name may share it, but a stoch file that has its own core is not ours.
    all.retain(|other| kind != 2 || beside(other, 0).is_none());
    let own_name = problem_name(contents);
    let is_same = |other: &&PathBuf| {
        own_name.is_some() && text::read(other).is_ok_and(|file| problem_name(&file.text) == own_name)
    };
    let alike: Vec<&PathBuf> = if all.len() > 1 { all.iter().filter(is_same).collect() } else { all.iter().collect() };
    if let [only] = alike[..] {
        return Ok(only.clone());
    }
    let absent = format!("there is no `{}.{}` beside this one", split_name(path).0, ENDINGS[kind][0]);
    let others = list(all.iter().map(|other| format!("`{}`", other.file_name().unwrap_or_default().display())));
    let choice = if all.is_empty() { String::new() } else { format!(". It could be any of {others}") };
    refuse!("{}: an SMPS problem has three files, and {absent}{choice}; {}", path.display(), ADVICE[kind])
}

fn problem_name(contents: &str) -> Option<String> {
    let first = contents.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('*'))?;
    first.split_whitespace().nth(1).map(str::to_uppercase)
}
