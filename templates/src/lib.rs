//! Preludes and kernel skeletons for each target of the foehn kernel language.
