//! The manual's links, in the repository and in rustdoc.

use std::fs::{read_dir, read_to_string};

fn read(path: &str) -> String {
    read_to_string(format!("../{path}")).unwrap_or_else(|error| panic!("{path}: {error}"))
}

/// Every second piece, so what is not code.
fn outside(text: &str, fence: &str) -> String {
    text.split(fence).step_by(2).collect()
}

fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
}

#[test]
fn every_link_of_a_page_leads_to_the_same_heading_in_both() {
    let (for_rustdoc, modules) = (read("src/manual/links.md"), read("src/manual/mod.rs"));
    let mut checked = 0;
    for file in read_dir("../docs").unwrap().map(|it| it.unwrap().file_name()) {
        let Some(name) = file.to_str().unwrap().strip_suffix(".md") else { continue };
        let text = outside(&outside(&read(&format!("docs/{name}.md")), "```"), "`");
        assert!(modules.contains(name) && read("README.md").contains(&format!("(docs/{name}.md)")));
        assert!(!text.contains("]("), "{name} has an inline link, which rustdoc cannot follow");
        let bracketed = text.split('[').skip(1).filter_map(|it| it.split_once(']'));
        for (label, _) in bracketed.filter(|(_, after)| !after.is_empty()) {
            let target = text.lines().find_map(|it| it.strip_prefix(&format!("[{label}]: ")));
            let target = target.unwrap_or_else(|| panic!("{name} does not define {label}"));
            let (page, heading) = target.split_once('#').unwrap_or((target, ""));
            let page = read(&format!("docs/{page}"));
            let mut headings = page.lines().filter(|it| it.starts_with('#')).map(anchor);
            assert!(heading.is_empty() || headings.any(|it| it == heading), "{name}: {target}");
            let same = format!("[{label}]: crate::manual::{}\n", target.replace(".md", ""));
            assert!(for_rustdoc.contains(&same), "{same}");
            checked += 1;
        }
    }
    assert!(checked > 20, "{checked}");
}
