//! See [`scrollql_fuzz::csv`].

#![cfg_attr(fuzzing, no_main)]

scrollql_fuzz::target!(csv);
