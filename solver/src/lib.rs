//! A non-hydrostatic atmosphere model that runs on CPUs and GPUs.
