//! Hints for a misspelt name.

/// A clause that names the nearest of `known`, if there is any.
pub(crate) fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: Vec<char> = name.chars().take(200).collect();
    let nearest = known.min_by_key(|it| (edit_distance(&name, it), *it));
    nearest.map(|it| format!("; the nearest is `{it}`")).unwrap_or_default()
}

fn edit_distance(a: &[char], b: &str) -> usize {
    let mut row: Vec<usize> = (0..=a.len()).collect();
    for from in b.chars() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (index, &to) in a.iter().enumerate() {
            let cost = (diagonal + usize::from(from != to)).min(row[index].min(row[index + 1]) + 1);
            diagonal = std::mem::replace(&mut row[index + 1], cost);
        }
    }
    row[a.len()]
}
