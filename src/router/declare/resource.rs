//! The public type `Resource`, which declares the seven conventional routes of a collection as a `Group`.

use std::fmt;

use http::Method;

use super::{Group, Handler, IntoLayer, Located, Route};

/// Names one of the seven routes of a [`Resource`], for [`Resource::for_actions`].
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
    /// Shows the form for editing an item.
    Edit,
    /// Changes an item.
    Update,
    /// Removes an item.
    Destroy,
}

type AdjustRoute = Box<dyn FnMut(Route) -> Route + Send>;

/// Declares the conventional routes of a collection, such as its list and one item, with the paths and names that
/// Laravel uses. Add it with [`Group::resource`].
///
/// An action gets a route only if you give it a handler. These are the routes of `Resource::new("photos", "photo")`:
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
    /// The pattern of one item, below the collection's path, such as `/{photo}`.
    item_pattern: String,
    group: Group,
    actions: Vec<(Action, Route)>,
    /// The arguments of each call of `for_actions`.
    adjustments: Vec<(Located<Vec<Action>>, AdjustRoute)>,
}

/// Defines one builder method for each action. A row has the method's name, the `Action`, the HTTP methods, whether the
/// path includes the item's parameter, the path's suffix, and the doc comment.
macro_rules! action_methods {
    ($($name:ident $action:ident [$($method:ident),*] $on_item:literal $suffix:literal $doc:literal;)*) => {$(
        #[doc = $doc]
        #[track_caller]
        pub fn $name<Args>(mut self, handler: impl Handler<Args>) -> Self {
            let pattern = format!("{}{}", if $on_item { &self.item_pattern } else { "" }, $suffix);
            let route = Route::on([$(Method::$method),*], pattern, handler);
            self.actions.push((Action::$action, route));
            self
        }
    )*};
}

impl Resource {
    /// Creates a resource with no actions.
    ///
    /// `name` is the collection's path segment and the start of its routes' names. Write a dot in it as `%2E`. `param`
    /// is the name of the parameter for one item, and may have a constraint, as in `"photo:u64"`.
    #[track_caller]
    pub fn new(name: impl Into<String>, param: impl Into<String>) -> Self {
        let name = name.into().trim_start_matches('/').to_owned();
        let mut group = Group::new().name(format!("{}.", name.replace("%2E", ".")));
        if name.is_empty() || name.contains('/') {
            let mistake =
                "a resource's name is one segment, as in `photos`; nest it in a group for a prefix";
            group.settings.declaration_errors.push(Located::here(mistake.into()));
        }
        if let Some((outer, inner)) = name.split_once('.') {
            group.settings.declaration_errors.push(Located::here(format!(
                "a dot does not nest resources; for `{inner}` under one of `{outer}`, write \
                 `Resource::new(\"{outer}\", ..).nest(Resource::new(\"{inner}\", ..))`, or `{}` for a literal dot",
                name.replace('.', "%2E")
            )));
        }
        let (name, item_pattern) = (Located::here(name), format!("/{{{}}}", param.into()));
        Self { name, item_pattern, group, actions: Vec::new(), adjustments: Vec::new() }
    }

    action_methods! {
        index Index [GET] false "" "Sets the handler for `GET /photos`, which lists the collection.";
        create Create [GET] false "/create" "Sets the handler for `GET /photos/create`, which shows the *form* for a new item. [`store`](Self::store) adds the item.";
        store Store [POST] false "" "Sets the handler for `POST /photos`, which adds an item.";
        show Show [GET] true "" "Sets the handler for `GET /photos/{photo}`, which shows an item.";
        edit Edit [GET] true "/edit" "Sets the handler for `GET /photos/{photo}/edit`, which shows an item's *form*. [`update`](Self::update) changes the item.";
        update Update [PUT, PATCH] true "" "Sets the handler for `PUT` and `PATCH /photos/{photo}`, which change an item.";
        destroy Destroy [DELETE] true "" "Sets the handler for `DELETE /photos/{photo}`, which removes an item.";
    }

    /// Puts another resource under each item of this one. `comments` under `photos` is at `/photos/{photo}/comments`,
    /// and its routes are named `photos.comments.index` and so on.
    pub fn nest(mut self, resource: Resource) -> Self {
        let (prefix, group) = resource.into_group();
        let value = format!("{}{}", self.item_pattern, prefix.value);
        self.group = self.group.add_child(Located { value, ..prefix }, group);
        self
    }

    /// Adds a layer around all the actions and nested resources, as [`Group::layer`] does.
    pub fn layer(mut self, layer: impl IntoLayer) -> Self {
        self.group = self.group.layer(layer);
        self
    }

    /// Adds a [`layer`](Self::layer) with a name, as [`Group::layer_named`] does.
    pub fn layer_named(mut self, name: impl Into<String>, layer: impl IntoLayer) -> Self {
        self.group = self.group.layer_named(name, layer);
        self
    }

    /// Changes the routes of some actions, to give them layers or `data` or to let them skip a layer.
    ///
    /// If `adjust` gives the route a [name](Route::name), that name replaces the action's name. For example,
    /// `.name("build")` names the route `photos.build`. `Router::new` fails if one of `actions` has no handler.
    ///
    /// ```
    /// use tower_trie::{Action, BodyLimit, Resource};
    ///
    /// let photos = Resource::new("photos", "photo")
    ///     .index(async || "all photos")
    ///     .store(async || "stored")
    ///     .for_actions([Action::Store], |route| route.data(BodyLimit(20 << 20)));
    /// ```
    #[track_caller]
    pub fn for_actions(
        mut self,
        actions: impl IntoIterator<Item = Action>,
        adjust: impl FnMut(Route) -> Route + Send + 'static,
    ) -> Self {
        self.adjustments.push((Located::here(actions.into_iter().collect()), Box::new(adjust)));
        self
    }

    /// Returns the resource's prefix, and the group to nest under that prefix.
    fn into_group(self) -> (Located<String>, Group) {
        let Self { name, mut group, actions, mut adjustments, .. } = self;
        for (Located { value: wanted, location }, _) in &adjustments {
            for missing in
                wanted.iter().filter(|action| actions.iter().all(|(given, _)| given != *action))
            {
                let value =
                    format!("`for_actions` names {missing:?}, which has no handler; add one");
                group.settings.declaration_errors.push(Located { value, location });
            }
        }
        for (action, route) in actions {
            let applying =
                adjustments.iter_mut().filter(|(wanted, _)| wanted.value.contains(&action));
            let mut route = applying.fold(route, |route, (_, adjust)| adjust(route));
            let default_name = Located {
                value: format!("{action:?}").to_lowercase(),
                location: route.pattern.location,
            };
            route.settings.name.get_or_insert(default_name);
            group = group.route(route);
        }
        (Located { value: format!("/{}", name.value), ..name }, group)
    }
}

impl Group {
    /// Adds the routes of a [`Resource`], under the resource's name as a prefix.
    pub fn resource(self, resource: Resource) -> Self {
        let (prefix, group) = resource.into_group();
        self.add_child(prefix, group)
    }
}

impl fmt::Debug for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resource").field("name", &self.name.value).finish_non_exhaustive()
    }
}
