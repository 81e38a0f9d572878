//! The manual does what it says.

use crate::support::*;
use std::path::{Path, PathBuf};

fn pages(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let own = |path: PathBuf| if path.is_dir() { pages(&path) } else { vec![path] };
    paths.flat_map(own).filter(|path| path.extension().is_some_and(|ending| ending == "md")).collect()
}

fn manual() -> impl Iterator<Item = (PathBuf, String)> {
    let paths = pages(Path::new(&repository("docs"))).into_iter().chain([repository("README.md").into()]);
    paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
}

/// Follows each page in an empty folder. A block after a line that ends in `` `NAME`: `` is that file, and a `console`
/// block holds commands, each followed by lines that its output must hold.
#[test]
fn the_commands_of_every_page_run_on_its_own_models() {
    let mut commands = 0;
    for (path, page) in manual() {
        let (folder, parts): (_, Vec<&str>) = (Folder::new(), page.split("```").collect());
        for pair in parts.chunks_exact(2) {
            let (language, block) = pair[1].split_once('\n').unwrap();
            if let Some(text) = pair[0].trim_end().strip_suffix("`:") {
                folder.write(text.rsplit('`').next().unwrap(), block);
            }
            for entry in block.split("$ riskbound ").skip(1).filter(|_| language == "console") {
                let (command, expected) = entry.split_once('\n').unwrap();
                println!("{}: {command}", path.display());
                let words = command
                    .split('"')
                    .enumerate()
                    .flat_map(|(k, part)| if k % 2 == 1 { vec![part] } else { part.split_whitespace().collect() });
                assert_mentions(&folder.run(&words.collect::<Vec<_>>()), &expected.lines().collect::<Vec<_>>());
                commands += 1;
            }
        }
    }
    assert!(commands >= 25);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|&c| c.is_alphanumeric() || c == '-').collect()
    };
    for (path, page) in manual() {
        let links = page.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.parent().unwrap().join(file) };
            let has_heading = || {
                let text = std::fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", path.display());
        }
    }
}
