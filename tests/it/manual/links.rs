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

/// Each page's path in `docs/`, without `.md`.
fn pages() -> Vec<String> {
    let mut pages = Vec::new();
    for folder in ["", "reference/"] {
        for file in read_dir(format!("../docs/{folder}")).into_iter().flatten() {
            let file = file.unwrap().file_name().into_string().unwrap();
            pages.extend(file.strip_suffix(".md").map(|name| format!("{folder}{name}")));
        }
    }
    pages
}

fn prose(path: &str) -> String {
    outside(&outside(&read(path), "```"), "`")
}

/// Checks a target such as `reference/routing#rank`.
fn assert_exists(target: &str, linked_from: &str) {
    let (page, heading) = target.split_once('#').unwrap_or((target, ""));
    let page = outside(&read(&format!("docs/{page}.md")), "```");
    let mut headings = page.lines().filter(|line| line.starts_with('#')).map(anchor);
    assert!(
        heading.is_empty() || headings.any(|found| found == heading),
        "{linked_from}: {target}"
    );
}

#[test]
fn every_page_is_in_rustdoc_and_in_the_readme() {
    let (modules, readme) = (read("src/manual/mod.rs"), read("README.md"));
    let (topics, reference) = modules.split_once("mod reference").unwrap();
    for page in pages() {
        let (list, name) =
            page.strip_prefix("reference/").map_or((topics, &*page), |name| (reference, name));
        assert!(
            list.contains(&format!(" {name},")) || list.contains(&format!(" {name})")),
            "{page}"
        );
        assert!(readme.contains(&format!("(docs/{page}.md)")), "the README does not list {page}");
    }
}

#[test]
fn every_link_of_the_readme_leads_to_a_heading() {
    for link in prose("README.md").split("](docs/").skip(1) {
        let (target, _) = link.split_once(')').unwrap();
        if target.contains(".md") {
            assert_exists(&target.replace(".md", ""), "README.md");
        }
    }
}

#[test]
fn every_link_of_a_page_leads_to_the_same_heading_in_the_repository_and_in_rustdoc() {
    let for_rustdoc = read("src/manual/links.md");
    let mut checked = 0;
    for page in pages() {
        let text = prose(&format!("docs/{page}.md"));
        assert!(!text.contains("]("), "{page} has an inline link, which rustdoc cannot follow");
        for link in text.split("][").skip(1) {
            let (label, _) = link.split_once(']').unwrap();
            assert_exists(label, &page);
            let in_rustdoc = format!("[{label}]: crate::manual::{}\n", label.replace('/', "::"));
            let is_defined =
                text.contains(&format!("\n[{label}]: ")) && for_rustdoc.contains(&in_rustdoc);
            assert!(is_defined, "{page} does not define {label}: run .ci/links.py");
            checked += 1;
        }
    }
    assert!(checked > 20, "{checked}");
}

/// rustdoc checks that a page exists, but not that a heading does.
#[test]
fn every_link_from_a_doc_comment_leads_to_a_heading() {
    let mut paths = vec![std::path::PathBuf::from("../src")];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            for link in read_to_string(&path).unwrap().split("manual::").skip(1) {
                let target = link.split([')', '\n']).next().unwrap();
                assert_exists(&target.replace("::", "/"), &path.display().to_string());
            }
        }
    }
}
