//! The tutorial does what it says.

use crate::support::*;

/// Follows the page: a block after a line that ends in `` `NAME`: `` is that file, and a `console` block holds
/// commands, each followed by lines that its output must hold.
#[test]
fn the_tutorial_goes_from_an_empty_folder_to_a_decision() {
    let (page, folder) = (std::fs::read_to_string(repository("docs/tutorial.md")).unwrap(), Folder::new());
    let (parts, mut commands): (Vec<&str>, _) = (page.split("```").collect(), 0);
    for pair in parts.chunks_exact(2) {
        let (language, block) = pair[1].split_once('\n').unwrap();
        if language != "console" {
            folder.write(pair[0].trim_end().strip_suffix("`:").unwrap().rsplit('`').next().unwrap(), block);
            continue;
        }
        for entry in block.split("$ riskbound ").skip(1) {
            let (command, expected) = entry.split_once('\n').unwrap();
            let words = command
                .split('"')
                .enumerate()
                .flat_map(|(k, part)| if k % 2 == 1 { vec![part] } else { part.split_whitespace().collect() });
            assert_mentions(&folder.run(&words.collect::<Vec<_>>()), &expected.lines().collect::<Vec<_>>());
            commands += 1;
        }
    }
    assert!(commands >= 5);
}
