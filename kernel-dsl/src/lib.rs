//! Front end, type checker and specialiser of the foehn kernel language.
