//! No request reaches a route without passing the layers that guard it.

#[cfg(feature = "full")]
mod generated_trees;
#[cfg(feature = "full")]
mod nested_prefixes;
mod path_spellings;
