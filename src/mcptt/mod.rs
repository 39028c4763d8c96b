//! MCPTT headers and bodies as plain values.
