//! See [`scrollql_fuzz::statements`].

#![cfg_attr(fuzzing, no_main)]

scrollql_fuzz::target!(statements);
