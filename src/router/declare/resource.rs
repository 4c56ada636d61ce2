//! The seven conventional routes of a collection.

use std::fmt;

use http::Method;

use super::{Group, Handler, HttpLayer, Located, Route};

/// One of the routes of a [`Resource`], which has the table of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Lists the collection.
    Index,
    /// Shows the form for a new item.
    Create,
    /// Adds an item.
    Store,
    /// Shows an item.
    Show,
    /// Shows the form for an item.
    Edit,
    /// Changes an item.
    Update,
    /// Removes an item.
    Destroy,
}

type Adjust = Box<dyn FnMut(Route) -> Route + Send>;

/// The conventional routes of a collection, at Laravel's paths and names. Only the actions that
/// are given a handler exist. For `Resource::new("photos", "photo")`:
///
/// | Method | Path | Name |
/// |---|---|---|
/// | GET | `/photos` | `photos.index` |
/// | GET | `/photos/create` | `photos.create` |
/// | POST | `/photos` | `photos.store` |
/// | GET | `/photos/{photo}` | `photos.show` |
/// | GET | `/photos/{photo}/edit` | `photos.edit` |
/// | PUT, PATCH | `/photos/{photo}` | `photos.update` |
/// | DELETE | `/photos/{photo}` | `photos.destroy` |
///
/// ```
/// use tower::limit::ConcurrencyLimitLayer;
/// use tower_trie::{Action, Group, Resource, Router};
///
/// let photos = Resource::new("photos", "photo:u64")
///     .index(async || "all photos")
///     .store(async || "stored")
///     .for_actions([Action::Store], |route| route.layer(ConcurrencyLimitLayer::new(2)))
///     .nest(Resource::new("comments", "comment").show(async || "a comment"));
/// let router = Router::new(Group::new().resource(photos))?;
///
/// let url = router.url("photos.comments.show", [("photo", 7), ("comment", 2)])?;
/// assert_eq!(url, "/photos/7/comments/2");
/// # Ok::<(), tower::BoxError>(())
/// ```
#[must_use = "a resource does nothing until it is added to a group"]
#[doc(alias = "controller")]
pub struct Resource {
    name: Located<String>,
    /// The path of one item, below the collection's.
    item: String,
    group: Group,
    actions: Vec<(Action, Route)>,
    adjustments: Vec<(Located<Vec<Action>>, Adjust)>,
}

macro_rules! actions {
    ($($name:ident $action:ident [$($method:ident),*] $on_item:literal $suffix:literal $doc:literal;)*) => {$(
        #[doc = $doc]
        #[track_caller]
        pub fn $name<Args>(mut self, handler: impl Handler<Args>) -> Self {
            let pattern = format!("{}{}", if $on_item { &self.item } else { "" }, $suffix);
            let route = Route::on([$(Method::$method),*], pattern, handler);
            self.actions.push((Action::$action, route));
            self
        }
    )*};
}

impl Resource {
    /// `name` is the collection's path segment and the start of its routes' names. `param` names
    /// one item, and may have a constraint, as in `"photo:u64"`. Write a dot in `name` as `%2E`.
    #[track_caller]
    pub fn new(name: impl Into<String>, param: impl Into<String>) -> Self {
        let name = name.into().trim_start_matches('/').to_owned();
        let mut group = Group::new().name(format!("{}.", name.replace("%2E", ".")));
        if name.is_empty() || name.contains('/') {
            let mistake =
                "a resource's name is one segment, as in `photos`; nest it in a group for a prefix";
            group.common.mistakes.push(Located::here(mistake.into()));
        }
        if let Some((outer, inner)) = name.split_once('.') {
            group.common.mistakes.push(Located::here(format!(
                "a dot does not nest resources; for `{inner}` under one of `{outer}`, write \
                 `Resource::new(\"{outer}\", ..).nest(Resource::new(\"{inner}\", ..))`, or `{}` for a literal dot",
                name.replace('.', "%2E")
            )));
        }
        let item = format!("/{{{}}}", param.into());
        Self {
            name: Located::here(name),
            item,
            group,
            actions: Vec::new(),
            adjustments: Vec::new(),
        }
    }

    actions! {
        index Index [GET] false "" "GET on the collection: the list.";
        create Create [GET] false "/create" "GET on `/create`: the *form* for a new item. Adding one is [`store`](Self::store).";
        store Store [POST] false "" "POST to the collection: adds an item.";
        show Show [GET] true "" "GET on an item.";
        edit Edit [GET] true "/edit" "GET on an item's `/edit`: its *form*. Changing it is [`update`](Self::update).";
        update Update [PUT, PATCH] true "" "PUT or PATCH on an item.";
        destroy Destroy [DELETE] true "" "DELETE on an item.";
    }

    /// Puts another resource under one item of this: `/photos/{photo}/comments`, named
    /// `photos.comments.index` and so on.
    pub fn nest(mut self, resource: Resource) -> Self {
        let (prefix, group) = resource.into_group();
        let value = format!("{}{}", self.item, prefix.value);
        self.group = self.group.adopt(Located { value, ..prefix }, group);
        self
    }

    /// Adds a layer around all the actions and nested resources, as [`Group::layer`] does.
    pub fn layer(mut self, layer: impl HttpLayer) -> Self {
        self.group = self.group.layer(layer);
        self
    }

    /// Like [`layer`](Self::layer), with a name, as [`Group::layer_named`].
    pub fn layer_named(mut self, name: impl Into<String>, layer: impl HttpLayer) -> Self {
        self.group = self.group.layer_named(name, layer);
        self
    }

    /// Changes the routes of some actions: give them layers or `data`, or opt them out of a layer.
    /// A [name](Route::name) takes the place of the action's: `build` makes `photos.build`.
    #[track_caller]
    pub fn for_actions(
        mut self,
        actions: impl IntoIterator<Item = Action>,
        adjust: impl FnMut(Route) -> Route + Send + 'static,
    ) -> Self {
        self.adjustments.push((Located::here(actions.into_iter().collect()), Box::new(adjust)));
        self
    }

    /// The prefix, and the group to put under it.
    pub(super) fn into_group(self) -> (Located<String>, Group) {
        let Self { name, mut group, actions, mut adjustments, .. } = self;
        for (Located { value: wanted, location }, _) in &adjustments {
            for missing in wanted.iter().filter(|it| actions.iter().all(|(given, _)| given != *it))
            {
                let value =
                    format!("`for_actions` names {missing:?}, which has no handler; add one");
                group.common.mistakes.push(Located { value, location });
            }
        }
        for (action, route) in actions {
            let applying =
                adjustments.iter_mut().filter(|(wanted, _)| wanted.value.contains(&action));
            let mut route = applying.fold(route, |route, (_, adjust)| adjust(route));
            let usual = Located {
                value: format!("{action:?}").to_lowercase(),
                location: route.pattern.location,
            };
            route.common.name.get_or_insert(usual);
            group = group.route(route);
        }
        (Located { value: format!("/{}", name.value), ..name }, group)
    }
}

impl fmt::Debug for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resource").field("name", &self.name.value).finish_non_exhaustive()
    }
}
