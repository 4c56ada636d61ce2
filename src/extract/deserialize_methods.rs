//! A macro for the many methods of serde's `Deserializer` that share one body.

/// Implements several methods of `Deserializer<'de>` at once. Each rule has the form
/// `method_a() method_b(arg: Type) => body;`, and gives all the listed methods the same body. Leave
/// `self` and the visitor out of the argument lists, since the macro adds them.
macro_rules! deserialize_methods {
    (|$this:ident, $visitor:ident| $($($method:ident($($arg:tt: $type:ty),*))+ => $body:expr;)+) => {$($(
        #[inline]
        fn $method<V: serde::de::Visitor<'de>>(
            $this,
            $($arg: $type,)*
            $visitor: V,
        ) -> std::result::Result<V::Value, Self::Error> {
            $body
        }
    )+)+};
}

pub(super) use deserialize_methods;
