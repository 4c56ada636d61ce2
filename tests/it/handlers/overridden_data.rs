//! `RouterBuilder::override_data` replaces every value of a type, or fails the build.

use tower_trie::middleware::provide;
use tower_trie::typed::{Data, Provided};
use tower_trie::{Group, Rejection, Resource, Route, Router};

use crate::support::*;

struct Mailer(&'static str);

async fn mailer(Data(mailer): Data<Mailer>) -> &'static str {
    mailer.0
}

fn with_fake(app: Group) -> Result<Router, String> {
    Router::builder().override_data(Mailer("fake")).build(app).map_err(|error| error.to_string())
}

#[tokio::test]
async fn the_value_is_replaced_on_every_group_and_route_and_other_types_are_kept() {
    let inheriting =
        Router::builder().inherit_data::<Mailer>().build(Group::new().get("/", mailer));
    let photos = Resource::new("photos", "id")
        .index(mailer)
        .for_actions([tower_trie::Action::Index], |route| route.data(Mailer("action")));
    let by_provider = Route::get("/provider", async |Provided(name): Provided<&'static str>| name)
        .layer(provide(async |data: Data<Mailer>| Ok::<_, Rejection>(mailer(data).await)));
    let app = Group::new()
        .data(Mailer("root"))
        .data(7_u8)
        .get("/", mailer)
        .get("/other", async |Data(number): Data<u8>| number.to_string())
        .route(Route::get("/route", mailer).data(Mailer("route")))
        .route(by_provider)
        .resource(photos)
        .nest("/group", Group::new().data(Mailer("group")).fallback(mailer))
        .mount("/mount", inheriting.unwrap());
    let router = with_fake(app.clone()).unwrap();
    for path in ["/", "/route", "/provider", "/photos", "/group/typo", "/mount"] {
        assert_eq!(call(&router, &format!("GET {path}")).await.pair(), (200, "fake"), "{path}");
    }
    assert_eq!(call(&router, "GET /other").await.text, "7");
    assert_eq!(call(&build(app), "GET /").await.text, "root");
}

#[tokio::test]
async fn the_last_override_of_a_type_wins() {
    let builder = Router::builder().override_data(Mailer("first")).override_data(Mailer("last"));
    let router = builder.build(Group::new().data(Mailer("real")).get("/", mailer)).unwrap();
    assert_eq!(call(&router, "GET /").await.text, "last");
}

#[test]
fn an_override_that_replaces_nothing_fails_and_lists_the_declared_types() {
    let error = with_fake(Group::new().data(std::sync::Arc::new(Mailer("real")))).unwrap_err();
    assert_says(&error, &["`override_data::<Mailer>` at", file!(), "[Arc<Mailer>]"]);
}

#[test]
fn an_override_that_cannot_reach_a_mounted_router_fails() {
    let inner = build(Group::new().data(Mailer("real")).get("/", mailer));
    let middle = build(Group::new().mount("/inner", inner.clone()));
    for router in [inner, middle] {
        let app = || Group::new().data(Mailer("real"));
        for app in [app().mount("/m", router.clone()), app().fallback_service(router)] {
            assert_says(
                &with_fake(app).unwrap_err(),
                &["a mounted router has `data` of this type"],
            );
        }
    }
}
