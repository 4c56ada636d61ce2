//! Detects parameter values that would lead outside a directory if a handler joined them to it on Windows. There, `\`
//! is also a path separator, and `C:` names a drive.
//!
//! The router calls these functions only on Windows. They compile everywhere, so that they can be tested anywhere.

/// Returns `true` if the path `raw` contains `\` or `:`. A path without these characters needs no Windows-specific
/// checks, because the checks for Unix already find every value that leads outside a directory.
pub(super) fn has_backslash_or_colon(raw: &str) -> bool {
    raw.contains(['\\', ':'])
}

/// Returns `true` if `text` has a `..` segment. Spaces after the dots are ignored, since Windows may drop them.
pub(crate) fn has_parent_segment(text: &[u8]) -> bool {
    let mut segments = strip_drive(text).unwrap_or(text).split(is_separator);
    segments.any(|part| {
        part.strip_prefix(b"..").is_some_and(|rest| rest.iter().all(|&byte| byte == b' '))
    })
}

/// Returns `true` if `value` begins with a separator or a drive, so that `Path::join` would discard the base directory.
/// Prefixes such as `\\server\share` and `\\?\` begin with a separator.
pub(crate) fn is_rooted(value: &[u8]) -> bool {
    value.first().is_some_and(is_separator) || strip_drive(value).is_some()
}

/// Returns `true` if `value` has no path separator and no drive such as `C:`. Joining such a value to a directory names
/// an entry directly inside that directory.
pub(crate) fn is_single_file_name(value: &[u8]) -> bool {
    !value.iter().any(is_separator) && strip_drive(value).is_none()
}

fn is_separator(byte: &u8) -> bool {
    matches!(byte, b'/' | b'\\')
}

fn strip_drive(text: &[u8]) -> Option<&[u8]> {
    match text {
        [letter, b':', rest @ ..] if letter.is_ascii_alphabetic() => Some(rest),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::path::{Component, Path};

    use super::*;

    #[test]
    fn roots_drives_and_parents_are_told_from_names() {
        for (value, has_parent, has_root) in [
            (r"..\x", true, false),
            (r"a\..", true, false),
            (r"a/b\../c", true, false),
            (r".. \x", true, false),
            (r"C:..\x", true, true),
            ("C:/x", false, true),
            (r"c:\x", false, true),
            ("C:x", false, true),
            ("C:", false, true),
            (r"\x", false, true),
            (r"\\server\share\x", false, true),
            (r"\/server/share", false, true),
            (r"\\?\C:\x", false, true),
            (r"\\.\pipe\x", false, true),
            (r"a\b", false, false),
            (r"a..\..b\...", false, false),
            ("12:30", false, false),
            ("1:x", false, false),
            ("urn:x", false, false),
            ("a/C:/x", false, false),
            ("é:x", false, false),
            ("", false, false),
        ] {
            let found = (has_parent_segment(value.as_bytes()), is_rooted(value.as_bytes()));
            assert_eq!(found, (has_parent, has_root), "{value}");
        }
    }

    /// Windows reads a value as Unix does once its backslashes are slashes and its drive is a root.
    #[test]
    fn every_short_value_is_judged_by_its_components() {
        let pieces = ["/", "\\", ".", "C", ":", "1"];
        let mut values = vec![String::new()];
        for _ in 0..6 {
            values = values
                .iter()
                .flat_map(|start| pieces.map(|last| format!("{start}{last}")))
                .collect();
            for value in &values {
                let rooted = value.strip_prefix("C:").map(|rest| format!("/{rest}"));
                let as_unix = rooted.as_ref().unwrap_or(value).replace('\\', "/");
                let path = Path::new(if cfg!(windows) { value } else { &as_unix });
                let is_start =
                    |component| matches!(component, Component::RootDir | Component::Prefix(_));
                assert_eq!(is_rooted(value.as_bytes()), path.components().any(is_start), "{value}");
                let has_parent =
                    path.components().any(|component| component == Component::ParentDir);
                assert!(has_parent_segment(value.as_bytes()) || !has_parent, "{value}");
                assert!(
                    has_parent
                        || is_rooted(value.as_bytes())
                        || !has_parent_segment(value.as_bytes())
                );

                let names = Vec::from_iter(path.components());
                let is_whole = matches!(names[..], [name] if name.as_os_str() == value.as_str());
                assert_eq!(
                    is_single_file_name(value.as_bytes()),
                    is_whole && !is_rooted(value.as_bytes()),
                    "{value}"
                );
                assert!(
                    is_single_file_name(value.as_bytes())
                        || has_backslash_or_colon(value)
                        || value.contains('/')
                );

                let is_refused =
                    has_parent_segment(value.as_bytes()) || is_rooted(value.as_bytes());
                let is_so_on_unix = value.starts_with('/') || value.contains("..");
                assert!(has_backslash_or_colon(value) || is_so_on_unix || !is_refused, "{value}");
            }
        }
    }
}
