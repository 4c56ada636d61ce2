//! A lookup with its parameters read, beside matchit, wayfind and xitca-router.

use std::hint::black_box;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, Throughput};
use http::Method;
use tower_trie::Router;

use crate::ORDER_LEN;
use crate::common::{Row, shuffled, table};
use crate::peers::{Matcher, Matchit, Wayfind, Xitca};

pub fn bench(criterion: &mut Criterion) {
    let all = table();
    let mut asked = all.clone();
    for refused in
        [refused_by::<Matchit>(&all), refused_by::<Wayfind>(&all), refused_by::<Xitca>(&all)]
    {
        asked.retain(|row| !refused.contains(&row.pattern));
    }
    let literal: Vec<Row> =
        asked.iter().filter(|row| !row.pattern.contains('{')).cloned().collect();
    let ten = shuffled(&asked, asked.len())[..10].to_vec();

    let mut compare = |name: &str, routes: &[Row], order: Vec<Row>| {
        let mut group = criterion.benchmark_group(format!("lookup-{name}"));
        group.throughput(Throughput::Elements(order.len() as u64));
        measure::<Router>(&mut group, routes, &order);
        measure::<Matchit>(&mut group, routes, &order);
        measure::<Wayfind>(&mut group, routes, &order);
        measure::<Xitca>(&mut group, routes, &order);
    };
    compare("all", &all, shuffled(&asked, ORDER_LEN));
    compare("literal", &literal, shuffled(&literal, ORDER_LEN));
    compare("ten", &ten, shuffled(&ten, ORDER_LEN));
    compare("misses", &all, shuffled(&misses(&asked, &all), ORDER_LEN));
    compare("fixed-order", &all, asked);
}

fn refused_by<M: Matcher>(rows: &[Row]) -> Vec<String> {
    let refused = M::build(rows).1.into_iter().map(|index| &rows[index]);
    refused
        .inspect(|row| eprintln!("{} refuses {} {}", M::NAME, row.method, row.pattern))
        .map(|row| row.pattern.clone())
        .collect()
}

/// Each path with one random segment changed, where that leaves no route. The pattern is emptied.
fn misses(asked: &[Row], all: &[Row]) -> Vec<Row> {
    let (router, mut rng) = (Router::build(all).0, fastrand::Rng::with_seed(2));
    let misspell = |row: &Row| {
        let mut segments: Vec<String> = row.path.split('/').map(String::from).collect();
        let index = rng.usize(1..segments.len());
        let at = rng.usize(..=segments[index].len());
        segments[index].insert(at, rng.lowercase());
        Row { method: row.method.clone(), pattern: String::new(), path: segments.join("/") }
    };
    asked
        .iter()
        .map(misspell)
        .filter(|row| router.lookup(&row.method, &row.path).is_none())
        .collect()
}

fn measure<M: Matcher>(group: &mut BenchmarkGroup<'_, WallTime>, routes: &[Row], order: &[Row]) {
    let matcher = M::build(routes).0;
    for row in order {
        let mut filled = row.pattern.clone();
        let found = matcher.find(&row.method, &row.path, |name, value| {
            filled = filled.replace(&format!("{{{name}}}"), value)
        });
        assert_eq!(
            found.map_or("", |it| it.as_pattern()),
            row.pattern,
            "{}: {}",
            M::NAME,
            row.path
        );
        assert!(found.is_none() || filled == row.path, "{}: {filled}", M::NAME);
    }
    // Side by side in memory, as a server's path is in the cache when it is routed.
    let text: String = order.iter().map(|row| &*row.path).collect();
    let mut rest = text.as_str();
    let mut next = |len| {
        let path;
        (path, rest) = rest.split_at(len);
        path
    };
    let order: Vec<(Method, &str)> =
        order.iter().map(|row| (row.method.clone(), next(row.path.len()))).collect();
    group.bench_function(M::NAME, |bencher| bencher.iter(|| look_up_all(&matcher, &order)));
}

#[inline(never)]
fn look_up_all(matcher: &impl Matcher, order: &[(Method, &str)]) {
    for (method, path) in order {
        black_box(matcher.find(method, path, |name, value| {
            black_box((name, value));
        }));
    }
}
