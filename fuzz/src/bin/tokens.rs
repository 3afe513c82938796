//! See [`scrollql_fuzz::tokens`].

#![cfg_attr(fuzzing, no_main)]

scrollql_fuzz::target!(tokens);
