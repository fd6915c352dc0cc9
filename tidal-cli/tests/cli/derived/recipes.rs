//! The manual's recipes, run as they are written.

use crate::shell::Shell;

/// A block of commands is run, and one with their output is compared. Any other is a file, whose name
/// comes just before it.
#[test]
fn the_recipes_print_what_the_page_shows() {
    let shell = Shell::with("unused", "");
    let pieces = Vec::from_iter(include_str!("../../../../docs/recipes.md").split("```"));
    for pair in pieces.chunks_exact(2) {
        let (language, block) = pair[1].split_once('\n').unwrap();
        match language {
            "console" => shell.transcript(block),
            "sh" => {
                for line in block.lines() {
                    shell.ok(line.strip_prefix("tidal ").unwrap());
                }
            }
            _ => shell.write(pair[0].rsplit('`').nth(1).unwrap(), block),
        }
    }
}
