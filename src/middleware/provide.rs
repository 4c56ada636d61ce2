//! `provide`, `around` and `provided_by`: middleware that can take handler arguments and pass a value on to handlers.
//! `Router::new` checks that every argument will be available.
//!
//! These functions deliberately do not return a tower `Layer`. A `Layer` could be put in a tuple or a `ServiceBuilder`,
//! where `Router::new` could not see it and would skip the checks.

use std::any::{TypeId, type_name};
use std::marker::PhantomData;

use super::function::{AroundArguments, MiddlewareFn, NextArgument};
use super::{Next, from_fn};
use crate::extract::arguments::{DeclaredNeeds, ErrorResponse, Extract, Sealed};
use crate::table::{DataType, LayerSignature, short_type_name};
use crate::{HttpLayer, IntoLayer, IntoResponse, Request};

/// Creates middleware from an async function that returns a `Result`. The function can take the same kinds of arguments
/// as a handler.
///
/// The function runs once for each request. If it returns `Err`, the error becomes the response and the handler does
/// not run. If it returns `Ok`, the value is stored in the request's extensions, and handlers and later middleware can
/// take it as [`Provided<T>`](crate::typed::Provided). A function that only checks the request can return `Ok(())`.
///
/// ```
/// use std::collections::HashMap;
/// use tower_trie::http::{HeaderMap, HeaderValue, StatusCode};
/// use tower_trie::middleware::provide;
/// use tower_trie::typed::{Data, Provided};
/// use tower_trie::{Group, Router};
///
/// #[derive(Clone)]
/// struct User(String);
///
/// struct Tokens(HashMap<HeaderValue, User>);
///
/// async fn login(Data(tokens): Data<Tokens>, headers: HeaderMap) -> Result<User, StatusCode> {
///     let user = headers.get("authorization").and_then(|token| tokens.0.get(token));
///     user.cloned().ok_or(StatusCode::UNAUTHORIZED)
/// }
///
/// let app = Group::new().data(Tokens(HashMap::new())).get("/me", async |Provided(User(name)): Provided<User>| name);
/// assert!(Router::new(app.clone()).is_err());
/// assert!(Router::new(app.layer(provide(login))).is_ok());
/// ```
///
/// [`Router::new`](crate::Router::new) checks that the function's `Data`, `Path` and `Provided` arguments are available
/// wherever the middleware runs. That includes the group's 404 and 405 responses, as well as its routes. If the
/// arguments are available only on the routes, add the middleware with [`layer_each`](crate::Group::layer_each).
///
/// Pass the middleware directly to a method such as [`layer`](crate::Group::layer). Inside a tuple or a
/// `ServiceBuilder`, it would be hidden from the checks of `Router::new`, so the following does not compile:
///
/// ```compile_fail,E0277
/// # use tower::limit::ConcurrencyLimitLayer;
/// # use tower_trie::{Group, Rejection, middleware::provide};
/// # async fn login() -> Result<u8, Rejection> { Ok(7) }
/// let app = Group::new().layer((ConcurrencyLimitLayer::new(4), provide(login)));
/// ```
///
/// Write this instead:
///
/// ```
/// # use tower::limit::ConcurrencyLimitLayer;
/// # use tower_trie::{Group, Rejection, middleware::provide};
/// # async fn login() -> Result<u8, Rejection> { Ok(7) }
/// let app = Group::new().layer(ConcurrencyLimitLayer::new(4)).layer(provide(login));
/// ```
#[doc(alias = "Depends", alias = "guard", alias = "from_extractor")]
pub fn provide<F, Args, M, T, E>(function: F) -> impl IntoLayer
where
    F: MiddlewareFn<Args, M, Future: Future<Output = Result<T, E>>>,
    Args: Extract<ErrorResponse>,
    M: 'static,
    T: Clone + Send + Sync + 'static,
    E: IntoResponse + 'static,
{
    Provide(function, PhantomData)
}

/// Creates middleware like [`from_fn`] does, but the function can also take handler arguments. It takes up to 10 of
/// them, followed by the request.
///
/// The function's last argument is a [`Next`], or a [`NextWith<T>`](super::NextWith) if the function passes a `T` to
/// handlers. As with [`provide`], `Router::new` checks that the arguments are available, and the middleware cannot be
/// put in a tuple or a `ServiceBuilder`.
///
/// ```
/// use std::sync::{Arc, Mutex};
/// use tower_trie::middleware::{NextWith, around};
/// use tower_trie::typed::{Data, Provided};
/// use tower_trie::{Group, Request, Response, Router};
///
/// #[derive(Clone, Default)]
/// struct Drafts(Arc<Mutex<Vec<String>>>);
///
/// struct Outbox(Mutex<Vec<String>>);
///
/// /// Sends a handler's mails only if the handler succeeds.
/// async fn send_on_success(Data(outbox): Data<Outbox>, req: Request, next: NextWith<Drafts>) -> Response {
///     let drafts = Drafts::default();
///     let response = next.run(req, drafts.clone()).await;
///     if response.status().is_success() {
///         outbox.0.lock().unwrap().append(&mut drafts.0.lock().unwrap());
///     }
///     response
/// }
///
/// async fn sign_up(Provided(drafts): Provided<Drafts>) {
///     drafts.0.lock().unwrap().push("Welcome".into());
/// }
///
/// let app = Group::new().data(Outbox(Mutex::default())).layer(around(send_on_success)).post("/users", sign_up);
/// assert!(Router::new(app).is_ok());
/// ```
#[doc(alias = "from_fn_with_state")]
pub fn around<F, Args, M>(function: F) -> impl IntoLayer
where
    F: MiddlewareFn<Args, M, Future: Future<Output: IntoResponse>>,
    Args: AroundArguments,
    M: 'static,
{
    Around(function, PhantomData)
}

/// Declares that a tower layer puts a `T` into each request's extensions, so that handlers can take it as
/// [`Provided<T>`](crate::typed::Provided).
///
/// If the layer passes on a request without inserting a `T`, extracting `Provided<T>` fails with a 500.
///
/// ```
/// use tower::util::MapRequestLayer;
/// use tower_trie::middleware::provided_by;
/// use tower_trie::typed::Provided;
/// use tower_trie::{Group, Request, Router};
///
/// #[derive(Clone)]
/// struct Language(&'static str);
///
/// let choose_language = MapRequestLayer::new(|mut req: Request| {
///     req.extensions_mut().insert(Language("en"));
///     req
/// });
/// let app = Group::new()
///     .layer(provided_by::<Language>(choose_language))
///     .get("/", async |Provided(Language(code)): Provided<Language>| code);
/// assert!(Router::new(app).is_ok());
/// ```
pub fn provided_by<T: Clone + Send + Sync + 'static>(layer: impl HttpLayer) -> impl IntoLayer {
    ProvidedBy(layer, PhantomData::<fn(T)>)
}

/// The middleware that [`provide`] returns.
struct Provide<F, Args, M>(F, PhantomData<fn(Args, M)>);

impl<F, Args, M, T, E> IntoLayer for Provide<F, Args, M>
where
    F: MiddlewareFn<Args, M, Future: Future<Output = Result<T, E>>>,
    Args: Extract<ErrorResponse>,
    M: 'static,
    T: Clone + Send + Sync + 'static,
    E: IntoResponse + 'static,
{
    fn signature(_: Sealed) -> Option<LayerSignature> {
        Some(LayerSignature {
            internal_data: F::internal_data(),
            ..signature_of::<Args, T>("provide", F::name())
        })
    }

    fn into_layer(self, _: Sealed) -> impl HttpLayer {
        let function = self.0;
        from_fn(move |mut request: Request, next: Next| async move {
            let arguments = match Args::read_as_argument(&mut request).await {
                Ok(arguments) => arguments,
                Err(error_response) => return error_response,
            };
            match function.run(arguments).await {
                Ok(value) if is_not_unit::<T>() => drop(request.extensions_mut().insert(value)),
                Ok(_) => {}
                Err(error) => return error.into_response(),
            }
            let Ok(response) = next.start(request).await;
            response
        })
    }
}

/// The middleware that [`around`] returns.
struct Around<F, Args, M>(F, PhantomData<fn(Args, M)>);

impl<F, Args, M> IntoLayer for Around<F, Args, M>
where
    F: MiddlewareFn<Args, M, Future: Future<Output: IntoResponse>>,
    Args: AroundArguments,
    M: 'static,
{
    fn signature(_: Sealed) -> Option<LayerSignature> {
        let signature =
            signature_of::<Args::Leading, <Args::Next as NextArgument>::Value>("around", F::name());
        Some(LayerSignature { internal_data: F::internal_data(), ..signature })
    }

    fn into_layer(self, _: Sealed) -> impl HttpLayer {
        let function = self.0;
        from_fn(move |mut request: Request, next: Next| async move {
            let arguments = match Args::Leading::read_as_argument(&mut request).await {
                Ok(leading) => Args::join(leading, request, NextArgument::new(next)),
                Err(error_response) => return error_response,
            };
            function.run(arguments).await.into_response()
        })
    }
}

/// The middleware that [`provided_by`] returns.
struct ProvidedBy<L, T>(L, PhantomData<fn(T)>);

impl<L: HttpLayer, T: 'static> IntoLayer for ProvidedBy<L, T> {
    fn signature(_: Sealed) -> Option<LayerSignature> {
        Some(signature_of::<(), T>("provided_by", type_name::<L>()))
    }

    fn into_layer(self, _: Sealed) -> impl HttpLayer {
        self.0
    }
}

/// Returns `true` unless `T` is `()`. Middleware that returns `()` stores nothing in the request for handlers.
fn is_not_unit<T: 'static>() -> bool {
    TypeId::of::<T>() != TypeId::of::<()>()
}

/// Describes a middleware's inputs and output, so that `Router::new` can check them. The middleware takes the arguments
/// `Args` and passes a `T` on to handlers. Error messages call it `maker(wrapped)`, such as `provide(current_user)`.
fn signature_of<Args: Extract<ErrorResponse>, T: 'static>(
    maker: &str,
    wrapped: &str,
) -> LayerSignature {
    let mut needs = DeclaredNeeds::default();
    Args::list_argument_needs(&mut needs);
    needs.required_argument_types.extend(is_not_unit::<T>().then(TypeId::of::<T>));
    LayerSignature {
        call_text: format!("{maker}({})", short_type_name(wrapped)),
        provides: is_not_unit::<T>().then(DataType::of::<T>),
        needs: needs.list,
        taken_or_provided_types: needs.required_argument_types,
        ..LayerSignature::default()
    }
}
