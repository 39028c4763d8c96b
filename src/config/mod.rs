//! Settings and provisioning, checked before anything starts.
