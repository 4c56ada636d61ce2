//! A macro for the many methods of serde's `Deserializer` that share one body.

/// Implements methods of `Deserializer<'de>`. Each rule lists methods, with their arguments other
/// than `self` and the visitor, and then gives the body that they all get.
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
