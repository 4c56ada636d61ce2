//! `Router::new` fails if and only if some request would get a 500 for a missing `Data`, `Path` or `Provided`.

use std::convert::Infallible;

use fastrand::Rng;
use tower_trie::middleware::{Next, from_fn, provide};
use tower_trie::typed::{Data, FromRequest, Path, Provided};
use tower_trie::{
    BuildError, Group, Handler, HttpLayer, IntoLayer, Rejection, Request, Route, Router, When,
};

use crate::support::random::{pick, seeds};
use crate::support::*;

#[derive(Clone, Default)]
struct User;

#[derive(Clone, Default)]
struct Team;

struct Role;

async fn login() -> Result<User, Infallible> {
    Ok(User)
}

async fn team(_: Provided<User>) -> Result<Team, Infallible> {
    Ok(Team)
}

async fn check_role(_: Data<Role>) -> Result<(), Infallible> {
    Ok(())
}

async fn me(_: Provided<User>) {}

#[test]
fn a_missing_provider_is_reported_with_the_line_and_what_to_write() {
    let (line, error) = (line!(), build_error(Group::new().get("/me", me)));
    let at = format!("GET /me at {}:{line}:", file!());
    assert_says(
        &error,
        &[&at, "`Provided<User>`", "`.layer(provide(..))`", "inherit_provided::<User>()"],
    );
}

#[test]
fn the_error_says_if_the_provider_is_skipped_or_later_or_only_for_routes() {
    let auth = || Group::new().layer_named("auth", provide(login));
    let skipped = "`without_layer(\"auth\")` skips its provider";
    assert_says(&build_error(auth().route(Route::get("/", me).without_layer("auth"))), &[skipped]);
    assert_says(
        &build_error(auth().merge(Group::new().without_layer("auth").get("/", me))),
        &[skipped],
    );

    let later = Route::get("/", says("")).layer(provide(team)).layer(provide(login));
    assert_says(
        &build_error(Group::new().route(later)),
        &["its layer `provide(team)` takes `Provided<User>`", "`provide(login)` runs later"],
    );
    let fallback = Group::new().layer_each(|_| provide(login)).fallback(me);
    assert_says(&build_error(fallback), &["the fallback of /", "runs only for routes"]);
}

#[test]
fn a_provider_that_takes_its_own_type_is_not_named_as_the_provider_of_that_type() {
    let refined = || Group::new().layer(checked::<Provided<User>, User>());
    assert_says(&build_error(refined()), &["add `.layer(provide(..))`"]);
    assert_says(&build_error(refined().layer(provide(login))), &["`provide(login)` runs later"]);
}

#[tokio::test]
async fn a_provider_on_the_root_cannot_take_a_parameter_of_the_roots_host() {
    let shops = || {
        Group::new().host("{shop}.test").layer(checked::<Path<Shop>, Team>()).get("/", says("ok"))
    };
    assert_says(&build_error(shops()), &["1 problem:", "for other hosts", "`merge`"]);
    let router = build(Group::new().merge(shops()));
    assert_eq!(call(&router, "GET http://a.test/").await.status, 200);
    assert_eq!(call(&router, "GET http://localhost/").await.status, 404);
}

#[test]
fn a_405_handler_is_checked_in_a_group_that_opts_out() {
    let open = Group::new().without_layer("auth").get("/", says(""));
    let app = Group::new().layer_named("auth", provide(login)).method_not_allowed(me);
    assert_says(&build_error(app.nest("/open", open)), &["`method_not_allowed` of /open", "skips"]);
}

#[test]
fn a_guard_for_each_route_needs_each_route_to_state_a_role() {
    let stated = || Route::get("/stated", says("")).data(Role);
    let app = || Group::new().layer_each(|_| provide(check_role)).route(stated());
    build(app());
    assert_says(
        &build_error(app().get("/forgot", says(""))),
        &["1 problem:", "GET /forgot at", "`Data<Role>`"],
    );

    let for_the_group = Group::new().layer(provide(check_role)).route(stated());
    assert_says(
        &build_error(for_the_group),
        &["1 problem:", "that match no route", "`layer_each`"],
    );
}

#[test]
fn a_providers_path_must_be_in_its_groups_prefix() {
    let shop = || provide(async |_: Path<u8>| Ok::<_, Infallible>(()));
    build(Group::new().nest("/{shop}", Group::new().layer(shop()).get("/orders", says(""))));
    let in_the_route =
        Group::new().nest("/shops", Group::new().layer(shop()).get("/{shop}", says("")));
    assert_says(
        &build_error(in_the_route),
        &["1 problem:", "under /shops that match no route", "`Path<u8>`"],
    );
}

#[test]
fn one_missing_value_is_one_problem_that_lists_the_routes() {
    let routes =
        (0..42).map(|n| Route::get(format!("/{n}"), async |_: Data<Role>, _: Provided<User>| {}));
    let error = build_error(routes.fold(Group::new().layer(provide(check_role)), Group::route));
    assert_says(&error, &["2 problems", "GET /0 at", "also GET /41 at"]);
    assert_eq!(error.matches("add `.data(..)`").count(), 1, "{error}");
    assert_eq!(error.matches("GET /41 at").count(), 2, "{error}");
}

#[tokio::test]
async fn a_router_says_what_is_provided_to_it_and_its_mounts_are_held_to_that() {
    let inheriting = || Router::builder().inherit_provided::<User>();
    let inner = inheriting().build(Group::new().layer(provide(team)).get("/me", me)).unwrap();
    let middle = inheriting().build(Group::new().mount("/", inner.clone())).unwrap();
    for router in [inner, middle] {
        let outer = [
            Group::new().mount("/", router.clone()),
            Group::new().fallback_service(router.clone()),
            Group::new().route(Route::any_service("/me", router)),
        ];
        for outer in outer {
            assert_says(&build_error(outer.clone()), &["1 problem:", "`provide(team)` of GET /me"]);
            assert_eq!(call(&build(outer.layer(provide(login))), "GET /me").await.status, 200);
        }
    }
}

#[test]
fn data_that_a_mounted_routers_provider_takes_is_not_taken_for_a_hidden_marker() {
    let inner = build(Group::new().data(Role).layer(provide(check_role)).get("/", says("")));
    build(Group::new().layer(provide(login)).mount("/inner", inner));
}

/// Generates a table. The same seed gives the same table with checked arguments, or with unchecked ones.
struct Generator {
    rng: Rng,
    /// If `false`, each function takes the request and reads its argument from that, which `Router::new` cannot see.
    is_checked: bool,
    /// Adds conditions, hosts, routers and overlapping patterns, with which `Router::new` may assume that a 404 or 405
    /// occurs.
    has_overlaps: bool,
}

/// A parameter that only some prefixes and routes have.
#[derive(serde::Deserialize)]
struct Shop {
    #[expect(dead_code)]
    shop: String,
}

fn checked<A: FromRequest, T: Clone + Default + Send + Sync + 'static>() -> impl IntoLayer {
    provide(async |_: A| Ok::<_, Infallible>(T::default()))
}

fn unchecked<A, T>() -> impl HttpLayer
where
    A: FromRequest<Needs = (), Rejection = Rejection>,
    T: Clone + Default + Send + Sync + 'static,
{
    from_fn(async |mut req: Request, next: Next| {
        A::extract(&mut req).await?;
        req.extensions_mut().insert(T::default());
        Ok::<_, Rejection>(next.run(req).await)
    })
}

fn unchecked_handler<A: FromRequest<Needs = (), Rejection = Rejection>>() -> impl Handler {
    async |mut req: Request| A::extract(&mut req).await.map(drop)
}

/// Evaluates `$add` with `$make` as a function that makes one of several providers.
macro_rules! with_provider {
    ($generator:ident, |$make:ident| $add:expr) => {
        with_provider!(@ $generator, $make, $add,
            0..=3 => http::Method, User; 4 => Provided<User>, Team; 5 => Data<Role>, User; 6 => Data<Role>, ();
            _ => Path<Shop>, Team)
    };
    (@ $generator:ident, $make:ident, $add:expr, $($choice:pat => $takes:ty, $gives:ty);*) => {
        match ($generator.rng.u8(..8), $generator.is_checked) {$(
            ($choice, true) => { let $make = checked::<$takes, $gives>; $add }
            ($choice, false) => { let $make = unchecked::<$takes, $gives>; $add }
        )*}
    };
}

/// Evaluates `$add` with one of several handlers.
macro_rules! with_handler {
    ($generator:ident, |$handler:ident| $add:expr) => {
        match ($generator.rng.u8(..12), $generator.is_checked) {
            (0 | 1, true) => {
                let $handler = me;
                $add
            }
            (0 | 1, false) => {
                let $handler = unchecked_handler::<Provided<User>>();
                $add
            }
            (2, true) => {
                let $handler = async |_: Provided<Team>| {};
                $add
            }
            (2, false) => {
                let $handler = unchecked_handler::<Provided<Team>>();
                $add
            }
            _ => {
                let $handler = says("");
                $add
            }
        }
    };
}

impl Generator {
    fn one_in(&mut self, count: u8) -> bool {
        self.rng.u8(..count) == 0
    }

    fn route(&mut self, inherits_auth: bool) -> Route {
        let patterns = ["/x", "/x", "/y", "/s/{shop}", "/{any}", "/{*rest}"];
        let pattern = pick(&mut self.rng, &patterns[..if self.has_overlaps { 6 } else { 4 }]);
        let mut route = match self.rng.u8(..6) {
            0 => with_handler!(self, |handler| Route::any(pattern, handler)),
            1 | 2 => with_handler!(self, |handler| Route::post(pattern, handler)),
            _ => with_handler!(self, |handler| Route::get(pattern, handler)),
        };
        if !self.one_in(4) {
            route = route.data(Role);
        }
        if self.one_in(6) {
            route = with_provider!(self, |make| route.layer(make()));
        }
        if inherits_auth && self.one_in(6) {
            route = route.without_layer("auth");
        }
        if self.has_overlaps && self.one_in(6) {
            route = route.when(pick(&mut self.rng, &CONDITIONS)());
        }
        route
    }

    fn group(&mut self, depth: u8, mut inherits_auth: bool) -> Group {
        let mut group = Group::new();
        if inherits_auth && self.one_in(6) {
            (group, inherits_auth) = (group.without_layer("auth"), false);
        }
        for _ in 0..self.rng.u8(..3) {
            group = match self.rng.u8(..3) {
                0 => with_provider!(self, |make| group.layer(make())),
                1 => with_provider!(self, |make| group.layer_each(move |_| make())),
                _ => {
                    inherits_auth = true;
                    with_provider!(self, |make| group.layer_named("auth", make()))
                }
            };
        }
        if self.one_in(3) {
            group = group.data(Role);
        }
        if self.one_in(5) {
            group = with_handler!(self, |handler| group.fallback(handler));
        }
        if depth == 0 && self.one_in(3) {
            group = with_handler!(self, |handler| group.method_not_allowed(handler))
                .get("/z", says(""));
        }
        if self.has_overlaps && depth > 0 && self.one_in(5) {
            group = match self.rng.bool() {
                true => group.when(pick(&mut self.rng, &CONDITIONS)()),
                false => group.host("a.test"),
            };
        }
        for _ in 0..self.rng.u8(..2) + u8::from(depth == 2) {
            group = group.route(self.route(inherits_auth));
        }
        for _ in 0..if depth < 2 { self.rng.u8(..3) } else { 0 } {
            let prefixes = ["", "", "/a", "/s/{shop}", "/{first}"];
            let prefix = pick(&mut self.rng, &prefixes[..if self.has_overlaps { 5 } else { 4 }]);
            group = match self.has_overlaps && self.one_in(3) {
                true => self.add_router(group, prefix, depth + 1),
                false => group.nest(prefix, self.group(depth + 1, inherits_auth)),
            };
        }
        group
    }

    /// Adds a router that expects to inherit every value, as a mount or as a fallback.
    fn add_router(&mut self, group: Group, prefix: &str, depth: u8) -> Group {
        let builder = Router::builder().inherit_provided::<User>().inherit_provided::<Team>();
        let builder =
            builder.inherit_data::<Role>().inherit_params(self.rng.bool().then_some("shop"));
        match builder.build(self.group(depth, false)) {
            Ok(router) if self.rng.bool() => group.mount(prefix, router),
            Ok(router) => group.nest(prefix, Group::new().fallback_service(router)),
            Err(_) => group,
        }
    }
}

const CONDITIONS: [fn() -> When; 2] = [|| When::header("v", "2"), || When::accepts("text/csv")];

/// Returns a request that gets a 500, out of requests for every route and every kind of miss.
async fn find_500(router: &Router, has_overlaps: bool) -> Option<String> {
    let prefixes = ["", "/a", "/s/7", "/q"];
    let headers: [&[(&str, &str)]; 4] = [
        &[],
        &[("host", "a.test")],
        &[("v", "2"), ("accept", "text/html")],
        &[("host", "a.test"), ("v", "2")],
    ];
    for (outer, inner) in prefixes.iter().flat_map(|outer| prefixes.map(|inner| (outer, inner))) {
        for end in ["/x", "/x/", "/y", "/z", "/s/7", "/q", "/.."] {
            for method in ["GET", "POST", "PUT", "OPTIONS"] {
                for headers in &headers[..if has_overlaps { 4 } else { 1 }] {
                    let line = format!("{method} {outer}{inner}{end}");
                    // This header makes an OPTIONS request a preflight, and means nothing with other methods.
                    let headers =
                        [headers, &[("access-control-request-method", "GET")][..]].concat();
                    if send(router, request(&line, &headers, ())).await.status == 500 {
                        return Some(format!("{line} {headers:?}"));
                    }
                }
            }
        }
    }
    None
}

fn generate(seed: u64, is_checked: bool, has_overlaps: bool) -> Result<Router, BuildError> {
    Router::new(Generator { rng: Rng::with_seed(seed), is_checked, has_overlaps }.group(0, false))
}

#[tokio::test]
async fn a_table_builds_if_and_only_if_no_request_would_get_a_500() {
    let (mut built, mut refused) = (0, 0);
    for seed in seeds(scaled(5000)) {
        // A table that has conflicting routes fails to build in either form.
        let Ok(unchecked) = generate(seed, false, false) else { continue };
        match generate(seed, true, false) {
            Ok(router) => {
                assert_eq!(
                    find_500(&router, false).await,
                    None,
                    "seed {seed}:\n{}",
                    router.routes()
                );
                built += 1;
            }
            Err(error) => {
                let routes = unchecked.routes();
                assert!(
                    find_500(&unchecked, false).await.is_some(),
                    "seed {seed}: {error}\n{routes}"
                );
                refused += 1;
            }
        }
    }
    assert!(built > scaled(500) && refused > scaled(500), "{built} built, {refused} refused");
}

#[tokio::test]
async fn a_table_with_conditions_and_overlapping_patterns_that_builds_never_gives_a_500() {
    let mut built = 0;
    for seed in seeds(scaled(1000)) {
        let Ok(router) = generate(seed, true, true) else { continue };
        assert_eq!(find_500(&router, true).await, None, "seed {seed}:\n{}", router.routes());
        built += 1;
    }
    assert!(built > scaled(100), "{built} built");
}
