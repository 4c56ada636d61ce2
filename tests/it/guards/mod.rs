//! No request reaches a route without passing the layers that guard it.

mod generated_trees;
mod nested_prefixes;
mod path_spellings;
