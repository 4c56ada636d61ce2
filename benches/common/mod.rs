//! The tables, and the routers built from them, that all the benchmarks use.

// Each benchmark uses a part of this.
#![allow(dead_code)]

pub mod stacks;

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use axum::routing::{MethodFilter, on};
use http::{Method, StatusCode};
use tower_trie::{Group, Route};

#[derive(Clone)]
pub struct Row {
    pub method: Method,
    pub pattern: String,
    /// A path that must reach this route.
    pub path: String,
}

/// Reads lines of a method, a pattern and a path, with tabs between them.
pub fn parse(table: &str) -> Vec<Row> {
    let row = |line: &str| match line.split('\t').collect::<Vec<_>>()[..] {
        [method, pattern, path] => {
            Some(Row { method: method.parse().ok()?, pattern: pattern.into(), path: path.into() })
        }
        _ => None,
    };
    table.lines().map(|line| row(line).unwrap_or_else(|| panic!("not a route: {line:?}"))).collect()
}

/// GitHub's REST API, or the table in the file that `BENCH_TABLE` names.
pub fn table() -> Vec<Row> {
    match std::env::var("BENCH_TABLE") {
        Ok(file) => {
            parse(&std::fs::read_to_string(&file).unwrap_or_else(|error| panic!("{file}: {error}")))
        }
        Err(_) => parse(include_str!("../../tests/data/github-rest.tsv")),
    }
}

/// `rows`, repeated under numbered prefixes up to `count` routes.
pub fn scaled(rows: &[Row], count: usize) -> Vec<Row> {
    let under = |tenant: usize| {
        rows.iter().map(move |row| Row {
            method: row.method.clone(),
            pattern: format!("/t{tenant}{}", row.pattern),
            path: format!("/t{tenant}{}", row.path),
        })
    };
    (0..).flat_map(under).take(count).collect()
}

/// `len` rows in a seeded random order, each about as often as the others.
pub fn shuffled(rows: &[Row], len: usize) -> Vec<Row> {
    let mut order: Vec<Row> = rows.iter().cycle().take(len).cloned().collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    order
}

/// A status that tells neighbouring routes apart, so that answers can be checked at no cost.
pub fn status_of(index: usize) -> StatusCode {
    StatusCode::from_u16([200, 201, 202, 203, 207, 208, 226][index % 7]).expect("a valid status")
}

pub fn our_group(rows: &[Row]) -> Group {
    let route = |(index, row): (usize, &Row)| {
        let status = status_of(index);
        Route::new(row.method.clone(), &row.pattern, move || async move { status })
    };
    rows.iter().enumerate().map(route).fold(Group::new(), Group::route)
}

/// Finish it with `with_state(())`, or it makes its services anew for each request.
pub fn axum_routes(rows: &[Row]) -> axum::Router {
    rows.iter().enumerate().fold(axum::Router::new(), |router, (index, row)| {
        let (filter, status) =
            (MethodFilter::try_from(row.method.clone()).expect("a usual method"), status_of(index));
        router.route(&row.pattern, on(filter, move || async move { status }))
    })
}

/// The rows that axum accepts. It panics on the others.
pub fn accepted_by_axum(rows: Vec<Row>) -> Vec<Row> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| ()));
    let (mut router, mut refused) = (axum::Router::<()>::new(), Vec::new());
    let mut patterns = HashSet::new();
    for pattern in rows.iter().map(|row| &row.pattern).filter(|it| patterns.insert(*it)) {
        match catch_unwind(AssertUnwindSafe(|| {
            router.clone().route(pattern, axum::routing::get(async || ()))
        })) {
            Ok(grown) => router = grown,
            Err(_) => refused.push(pattern.clone()),
        }
    }
    std::panic::set_hook(hook);
    let (refused, accepted): (Vec<_>, _) =
        rows.into_iter().partition(|row| refused.contains(&row.pattern));
    refused.iter().for_each(|row| eprintln!("axum refuses {} {}", row.method, row.pattern));
    accepted
}
