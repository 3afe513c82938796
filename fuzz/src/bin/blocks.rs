//! See [`scrollql_fuzz::blocks`].

#![cfg_attr(fuzzing, no_main)]

scrollql_fuzz::target!(blocks);
