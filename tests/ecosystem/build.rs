//! Writes code from the manual into files that tests include, so that they run the very text that users paste.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// For `pasted.rs`: a name, a page or source file, a text that picks one of its examples, and an expression
/// that gives the test what the example made.
const EXAMPLES: [[&str; 4]; 5] = [
    ["provide", "docs/logins.md", "fn require_key", "admin"],
    ["before", "src/middleware/hooks.rs", "fn require_key", "api"],
    ["override", "docs/reference/middleware.md", "fn override_method", "router"],
    ["trust", "docs/security.md", "let is_ours", "app"],
    ["cookie", "docs/handlers.md", "fn count_visits", "count_visits"],
];

fn main() -> io::Result<()> {
    let folder = empty_folder("recipes")?;
    for section in read("docs/recipes.md")?.split("\n## ").skip(1) {
        let heading = section.lines().next().unwrap_or_default();
        fs::write(folder.join(format!("{heading}.rs")), String::from_iter(blocks(section)))?;
    }

    fs::write(empty_folder("exchanges")?.join("tests.rs"), exchange_tests()?)?;

    let folder = empty_folder("pasted")?;
    fs::write(folder.join("guide.rs"), last_step(&read("docs/guide.md")?))?;
    for [name, file, text, result] in EXAMPLES {
        let page = read(file)?.replace("///", "");
        let block = blocks(&page).find(|block| block.contains(text));
        let block = block.ok_or_else(|| io::Error::other(format!("{file} has no `{text}`")))?;
        let shown = Vec::from_iter(block.lines().filter(|line| !line.starts_with("# ")));
        fs::write(
            folder.join(format!("{name}.rs")),
            format!("{{{}\n{result}}}", shown.join("\n")),
        )?;
    }
    Ok(())
}

/// For `exchanges.rs`: one test for each table of requests and responses, with the example above that table.
fn exchange_tests() -> io::Result<String> {
    let mut tests = String::new();
    for folder in ["docs", "docs/reference"] {
        println!("cargo::rerun-if-changed=../../{folder}");
        for entry in fs::read_dir(Path::new("../..").join(folder))? {
            let file = format!("{folder}/{}", entry?.file_name().to_string_lossy());
            // An example in the guide is only one step of a program.
            let Some(name) = file.strip_suffix(".md").filter(|&name| name != "docs/guide") else {
                continue;
            };
            let page = read(&file)?;
            for (index, (start, _)) in page.match_indices("| Request | Response |\n").enumerate() {
                let rows = Vec::from_iter(
                    page[start..].lines().skip(2).take_while(|line| line.starts_with('|')),
                );
                let example = blocks(&page[..start]).last().unwrap_or_default();
                let router = match (example.contains("let router"), example.contains("let app")) {
                    (true, _) => "router",
                    (false, true) => "crate::support::build(app)",
                    (false, false) => "crate::support::build(app())",
                };
                let name = name.replace('/', "_");
                tests += &format!(
                    "#[tokio::test] async fn {name}_{index}() {{ {example} crate::exchanges::check({router}, &{rows:?}).await }}\n"
                );
            }
        }
    }
    Ok(tests)
}

fn read(file: &str) -> io::Result<String> {
    println!("cargo::rerun-if-changed=../../{file}");
    fs::read_to_string(Path::new("../..").join(file))
}

/// A file that was left over would keep the test of a renamed section passing.
fn empty_folder(name: &str) -> io::Result<PathBuf> {
    let folder = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it")).join(name);
    if folder.exists() {
        fs::remove_dir_all(&folder)?;
    }
    fs::create_dir(&folder)?;
    Ok(folder)
}

/// The fenced blocks that hold Rust, which is also the language of those that name none.
fn blocks(page: &str) -> impl Iterator<Item = &str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.map(|block| block.trim_start_matches("rust")).filter(|block| block.starts_with('\n'))
}

/// The guide's finished program. Each step's items replace the earlier ones of the same name.
fn last_step(guide: &str) -> String {
    let (mut items, mut item) = (BTreeMap::new(), String::new());
    for line in blocks(guide).flat_map(str::lines) {
        item.extend([line, "\n"]);
        if line == "}" || line.ends_with(';') && !line.starts_with(' ') {
            let mut words =
                item.split([' ', '(', '\n']).skip_while(|word| !matches!(*word, "fn" | "struct"));
            items.insert(words.nth(1).unwrap_or(&item).to_owned(), std::mem::take(&mut item));
        }
    }
    items.into_values().collect()
}
