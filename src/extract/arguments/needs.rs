//! Reading the `Needs` of an argument, and listing them for `Router::new` to check.

use super::from_request::{FromRequest, Sealed};
use super::late::Late;
use crate::message::{IntoResponse, Rejection, Request, Response};
use crate::table::{Need, Requirement};

/// Collects everything that a handler's arguments require of its route.
#[derive(Default)]
pub struct Needs {
    pub(crate) list: Vec<Need>,
    /// The name of each value that was taken although it exists only once, such as the `Request`.
    pub(crate) moved: Vec<&'static str>,
    /// The type of the first argument that reads the parameters, the query or the body.
    pub(crate) input: Option<&'static str>,
    /// The type of the handler's argument whose needs are being listed.
    pub(super) argument: &'static str,
}

impl Needs {
    pub(crate) fn add(&mut self, want: Requirement) {
        self.list.push(Need::new(self.argument, want));
    }

    /// Adds the needs of an argument whose failure the handler is given. Such a handler can do without a form.
    pub(super) fn add_fallible(&mut self, declare: fn(&mut Self)) {
        let start = self.list.len();
        declare(self);
        let added = self.list.split_off(start);
        self.list.extend(
            added.into_iter().filter(|need| !matches!(need.requirement, Requirement::Form)),
        );
    }

    /// Records that the current argument reads the parameters, the query or the body.
    pub(crate) fn add_input(&mut self) {
        self.input.get_or_insert(self.argument);
    }
}

/// An argument, `()` or a tuple of arguments, all of whose errors convert to `E`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be read from a request",
    label = "each element of a tuple must implement `tower_trie::typed::FromRequest`",
    note = "for `extract`, the argument's `Rejection` must also implement `From` for that of each of its `Needs`"
)]
pub trait Extract<E>: Sized + Send + 'static {
    /// Set for an argument that a handler is given only after the others have been read.
    const DEFERRED: Option<fn(&mut Self) -> Late<'_>> = None;

    fn read(req: &mut Request) -> impl Future<Output = Result<Self, E>> + Send;

    /// Reads it as a handler's own argument. A deferred one gives only a placeholder.
    fn read_for_handler(req: &mut Request) -> impl Future<Output = Result<Self, Response>> + Send
    where
        E: Into<AsResponse>,
    {
        async { Self::read(req).await.map_err(|error| error.into().0) }
    }

    fn list_needs(needs: &mut Needs);
}

/// The error type that the error of every argument converts to.
pub struct AsResponse(pub(super) Response);

impl<R: IntoResponse> From<R> for AsResponse {
    fn from(rejection: R) -> Self {
        Self(rejection.into_response())
    }
}

impl<T: FromRequest<Needs: Extract<E>>, E: From<T::Rejection>> Extract<E> for T {
    const DEFERRED: Option<fn(&mut T) -> Late<'_>> = T::LATE;

    async fn read(req: &mut Request) -> Result<T, E> {
        let needs = <T::Needs as Extract<E>>::read(req).await?;
        Ok(T::from_request(needs, req).await?)
    }

    fn read_for_handler(req: &mut Request) -> impl Future<Output = Result<T, Response>> + Send
    where
        E: Into<AsResponse>,
    {
        T::begin(req, Sealed)
    }

    fn list_needs(needs: &mut Needs) {
        <T::Needs as Extract<E>>::list_needs(needs);
        T::declare(needs);
    }
}

/// Every chain of needs ends here.
impl<E> Extract<E> for () {
    async fn read(_: &mut Request) -> Result<(), E> {
        Ok(())
    }

    fn list_needs(_: &mut Needs) {}
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        tuples!(@ $first $($rest)*);
        tuples!($($rest)*);
    };
    (@ $($type:ident)*) => {
        impl<Error, $($type: Extract<Error>),*> Extract<Error> for ($($type,)*) {
            #[allow(non_snake_case, reason = "each value is named after its type")]
            async fn read(req: &mut Request) -> Result<Self, Error> {
                $(let $type = $type::read(req).await?;)*
                Ok(($($type,)*))
            }

            fn list_needs(needs: &mut Needs) {
                $($type::list_needs(needs);)*
            }
        }

        #[diagnostic::do_not_recommend]
        impl<$($type: Extract<AsResponse>),*> FromRequest for Result<($($type,)*), Response> {
            type Needs = ();
            type Rejection = Rejection;

            async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
                Ok(<($($type,)*) as Extract<AsResponse>>::read_for_handler(req).await)
            }

            fn declare(needs: &mut Needs) {
                $(needs.add_fallible($type::list_needs);)*
            }
        }
    };
}

tuples!(A B C D E F G H I J K L);
