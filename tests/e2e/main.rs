//! Tests of the real `iwf` program. They are one test program so that it is linked only once.
#![cfg(test)]

mod api;
mod calls;
mod commands;
mod console;
mod decode;
mod demo;
mod docs;
mod faults;
mod homebrew;
mod ipsc;
mod kenwood;
mod mdc1200;
mod mmdvm;
mod p25;
mod pair;
mod probe;
mod replay;
mod run;
mod sipp;
mod standby;
mod support;
mod tetra;
mod webhook;
