//! SIP messages, transactions and dialogs, without I/O and without MCPTT.
